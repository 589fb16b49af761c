// Command vrift-remote talks to a remote cache on behalf of vrift and vriftd,
// which start it with a socket as its standard input. It also writes and reads the
// archives of `vrift cache`, so that no other command links a compressor.
package main

import (
	"encoding/gob"
	"fmt"
	"os"
	"runtime/debug"

	_ "github.com/vrift/vrift/internal/base/addrspace" // for `ulimit -v`
	"github.com/vrift/vrift/internal/cache/archive"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/agent"
)

func main() {
	if len(os.Args) == 2 && os.Args[1] == remote.ArchiveMode {
		var r remote.ArchiveRequest
		if gob.NewDecoder(os.Stdin).Decode(&r) != nil || gob.NewEncoder(os.Stdout).Encode(archive.Serve(r)) != nil {
			os.Exit(1)
		}
		return
	}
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
