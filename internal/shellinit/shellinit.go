// Package shellinit holds the shell functions that follow a user into a new
// fork, and out of a removed one.
package shellinit

import (
	_ "embed" // the scripts

	"github.com/vrift/vrift/internal/errcode"
)

var (
	//go:embed init.sh
	posix string
	//go:embed init.fish
	fish string
)

// Script returns the code for the named shell to evaluate.
func Script(shell string) (string, error) {
	switch shell {
	case "bash", "zsh":
		return posix, nil
	case "fish":
		return fish, nil
	}
	return "", errcode.New(errcode.Usage, "there is no integration for the shell %q; choose bash, zsh or fish", shell)
}
