// Package entry defines what the process cache remembers of a command, and
// keeps it on disk. An entry is an object in the content-addressed store; the
// index leads from a command's key to its entries.
package entry

import (
	"syscall"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// Key identifies a command by what is known before it runs.
type Key cas.Digest

// Entry is one recorded execution. It may be replayed whenever all its
// conditions hold and all its inputs give the same answers.
type Entry struct {
	Key      Key
	Duration time.Duration
	// Aliases are the random names that the key has placeholders for.
	Aliases []string

	Conditions []Condition
	// Inputs come in the order of a walk: a directory before what it holds.
	Inputs []Input

	// Outputs come in the order in which they are replayed.
	Outputs []Output
	Result  observe.Result
	// Consumed is the number of bytes that were read from standard input.
	Consumed int64
}

// Condition is an input that is no file, and that only the execution showed to
// matter, such as a variable that the process asked for.
type Condition struct {
	Name string
	Hash Hash
}

// Hash stands for a value that must not be stored in clear.
type Hash [16]byte

// Facets say what a process has learnt about a path. Whether it exists, its
// type and a symlink's target always count.
type Facets uint8

// The facets.
const (
	Perm Facets = 1 << iota
	Size
	Mtime
	Content // of a file, or a directory's listing
	// Overwritten marks an output whose old state does not matter, if it is
	// missing or a writable file. With Perm, it was truncated and not replaced,
	// so an old file must also have the new one's mode and no other name.
	Overwritten
)

// Input is a question about a path, with its answer. The path has no symlinks
// but in its last component.
type Input struct {
	Path   string
	Facets Facets
	Answer
}

// Answer is the state of a path. What the facets do not name is zero.
type Answer struct {
	Errno  syscall.Errno
	Mode   uint32
	Size   int64
	Mtime  int64
	Target string
	Digest cas.Digest // zero if the content cannot be read
}

// Output is the final state of a path that the command changed.
type Output struct {
	Path   string
	Mode   uint32 // as in st_mode; zero to remove the path
	Size   int64
	Target string
	Digest cas.Digest
}

// IsFile reports whether o is a regular file, and so refers to an object.
func (o Output) IsFile() bool { return o.Mode&syscall.S_IFMT == syscall.S_IFREG }

// Bytes returns the size of all output files.
func (e *Entry) Bytes() (n int64) {
	for _, o := range e.Outputs {
		n += o.Size
	}
	return n
}
