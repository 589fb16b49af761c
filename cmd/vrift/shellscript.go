// This file holds the shell functions that follow a user into a new
// fork, and out of a removed one.

package main

import (
	_ "embed" // the scripts

	"github.com/vrift/vrift/internal/base/errcode"
)

var (
	//go:embed init.sh
	posixInit string
	//go:embed init.fish
	fishInit string
)

// shellScript returns the code for the named shell to evaluate.
func shellScript(shell string) (string, error) {
	switch shell {
	case "bash", "zsh":
		return posixInit, nil
	case "fish":
		return fishInit, nil
	}
	return "", errcode.New(errcode.Usage, "there is no integration for the shell %q; choose bash, zsh or fish", shell)
}
