// Package addrspace fits a program into a limit on its address space, as set by
// `ulimit -v`. Each of vrift's programs imports it for that effect.
package addrspace

// #cgo CFLAGS: -D_GNU_SOURCE
// extern long vr_spare_bytes;
import "C"

import (
	"runtime"
	"runtime/debug"
)

func init() {
	spare := int64(C.vr_spare_bytes)
	if spare == 0 {
		return
	}
	// The heap gets half of the spare addresses; the rest is for stacks and mapped files.
	debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), spare/2))
	const perProcessor = 64 << 20 // with the threads and buffers of its workers
	if most := int(max(2, spare/perProcessor)); runtime.GOMAXPROCS(0) > most {
		runtime.GOMAXPROCS(most)
	}
}
