// Package c holds the shim's interposers. It exists so that package shim can link
// the C files, and is of no use to other programs.
//
// calls.def lists every interposed function. The shim answers what it can from
// the hot cache and marks its own system calls, which the seccomp filter then lets
// pass. Anything else it makes unmarked, and the supervisor serves that.
//
// The interposers run during allocator start-up, in signal handlers and after
// vfork. So they take no lock, and those that stand for a system call never
// allocate, use stdio or call dlsym.
package c

// #cgo CFLAGS: -D_GNU_SOURCE -fvisibility=hidden
// #cgo LDFLAGS: -ldl
import "C"

import (
	"embed"

	_ "github.com/vrift/vrift/internal/vfs/resolve" // the resolver's C code
)

// Table is calls.def. Embedding it makes Go's build cache notice a change.
//
//go:embed calls.def
var Table embed.FS
