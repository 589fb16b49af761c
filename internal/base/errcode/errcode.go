// Package errcode attaches the stable codes that `--json` reports to errors.
package errcode

import (
	"errors"
	"fmt"
)

// Code names a kind of failure. Programs match on it, so a released code
// never changes. Each package declares the codes of its own failures.
type Code string

// Codes that several packages share.
const (
	Internal    Code = "internal"     // nothing more specific is known
	Usage       Code = "usage"        // bad arguments or flags
	NotFound    Code = "not_found"    // a named path or thing does not exist
	Exists      Code = "exists"       // the destination is taken
	NewerFormat Code = "newer_format" // stored by a later release
	Damaged     Code = "damaged"      // stored data fails its checks
)

type coded struct {
	code Code
	error
}

func (c *coded) Unwrap() error { return c.error }

// New formats an error like fmt.Errorf and gives it a code.
func New(code Code, format string, args ...any) error {
	return &coded{code, fmt.Errorf(format, args...)}
}

// Of returns the outermost code in err's chain, or Internal.
func Of(err error) Code {
	var c *coded
	if errors.As(err, &c) {
		return c.code
	}
	return Internal
}

// Newer is the refusal of data whose format version this release predates.
func Newer(what string, found, supported int) error {
	return New(NewerFormat, "%s has format version %d, and this vrift reads up to version %d; upgrade vrift",
		what, found, supported)
}
