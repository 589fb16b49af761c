// Package tracee waits for the processes of a run and, as a last resort, changes
// their registers. Package proc reads their memory and their entries in /proc.
package tracee

import (
	"unsafe"

	"github.com/vrift/vrift/internal/base/proc"
)

// TID is a thread of a run, or the process that it leads.
type TID = proc.TID

// Bytes returns the memory of a plain value, for Read and Write.
func Bytes[T any](v *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(v)), unsafe.Sizeof(*v)) }
