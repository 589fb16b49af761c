//go:build faults

package fault

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// At marks a fault point, and does what a test has asked for there.
func At(label string) error {
	self, _ := os.Executable()
	file := filepath.Join(filepath.Dir(self), "fault")
	text, _ := os.ReadFile(file)
	action, armed := strings.CutPrefix(strings.TrimSpace(string(text)), label+" ")
	if !armed || os.Rename(file, file+".fired") != nil {
		return nil
	}
	switch action {
	case "ENOSPC":
		return syscall.ENOSPC
	case "EIO":
		return syscall.EIO
	}
	_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	select {}
}
