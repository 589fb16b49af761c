//go:build !faults

package fault

// At marks a fault point. In this build it never fails, and costs nothing.
func At(string) error { return nil }
