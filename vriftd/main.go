// Command vriftd holds vrift's background processes: the daemon that promotes
// files, and the supervisor of each `vrift run`. Every run pays for its
// start-up, so it links neither SQLite nor a command-line library.
package main

import (
	"fmt"
	"os"

	_ "github.com/vrift/vrift/internal/base/addrspace" // for `ulimit -v`
)

// modes maps the first argument to a function that takes the remaining ones
// and returns the exit status. Each mode's file adds itself from init.
var modes = map[string]func(args []string) int{}

func main() {
	if len(os.Args) < 2 || modes[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "vriftd is started by vrift when needed; see `vrift daemon --help`")
		os.Exit(2)
	}
	os.Exit(modes[os.Args[1]](os.Args[2:]))
}
