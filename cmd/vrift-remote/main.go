// Command vrift-remote talks to a remote cache on behalf of vrift and vriftd,
// which start it with a socket as its standard input.
package main

import (
	"fmt"
	"os"
	"runtime/debug"

	_ "github.com/vrift/vrift/internal/base/addrspace" // for `ulimit -v`
	"github.com/vrift/vrift/internal/cache/remote/agent"
)

func main() {
	if info, err := os.Stdin.Stat(); err != nil || info.Mode()&os.ModeSocket == 0 {
		fmt.Fprintln(os.Stderr, "vrift-remote is started by vrift; set VRIFT_REMOTE and use `vrift run`, `vrift push` or `vrift pull`")
		os.Exit(2)
	}
	// Most allocations are chunks that pass through.
	debug.SetGCPercent(300)
	if agent.Serve(os.Stdin) != nil {
		os.Exit(1)
	}
}
