// Package observe is the contract between the supervisor, which sees what
// processes do, and the process cache, which decides what that means.
//
// All paths are absolute and as the processes see them: /vrift, bindings and
// /vrift-workspace included.
package observe

import (
	"context"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// Info describes what a path leads to.
type Info struct {
	// Path is the canonical path, without symlinks, "." or "..". It is also
	// set when only the last component is missing.
	Path    string
	Virtual bool

	Mode         uint32 // as in st_mode
	Size         int64
	Dev, Ino     uint64
	Nlink        uint64
	Mtime, Ctime int64 // Unix nanoseconds; promotion changes none of these fields
	Target       string
	// Digest is the content of a virtual file whose content is known already.
	Digest cas.Digest
}

// InfoOf returns what a stat record tells of the file at a canonical path.
func InfoOf(path string, st *unix.Stat_t) Info {
	return Info{
		Path: path, Mode: st.Mode, Size: st.Size, Dev: st.Dev, Ino: st.Ino,
		Nlink: uint64(st.Nlink), //nolint:unconvert // 32 bits on arm64
		Mtime: st.Mtim.Nano(), Ctime: st.Ctim.Nano(),
	}
}

// Name is one entry of a directory listing.
type Name struct {
	Name string
	Type uint8 // as in d_type
}

// View is the file system of a run. It is safe for concurrent use. Errors
// that a process would get too are bare syscall.Errno values.
type View interface {
	// Look is stat if follow is set, and otherwise lstat with readlink.
	Look(path string, follow bool) (Info, error)
	// List returns a directory's entries, sorted, without "." and "..".
	List(path string) ([]Name, error)
	// Open opens a regular file for reading.
	Open(path string) (*os.File, error)

	// Install replaces path with a new regular file that holds the object d
	// after an edit, and has the kernel's current write time. A virtual path only
	// gets a reference; a plain one gets a copy.
	Install(path string, d cas.Digest, size int64, perm uint32, edit portable.Edit) error
	// Amend edits a regular file, and keeps its mode and time. Unless that is done in
	// place, the file's readers and its other names keep the old content.
	Amend(path string, edit portable.Edit, inPlace bool) error
	Mkdir(path string, perm uint32) error
	Symlink(target, path string) error
	Rename(from, to string) error
	Chmod(path string, perm uint32) error
	// Remove removes a file, a symlink or an empty directory.
	Remove(path string) error
}

// Op is a kind of access.
type Op uint8

// The accesses that the supervisor reports.
const (
	Stat     Op = iota // any stat call, chdir, or an open with O_PATH
	Permit             // access(2); Flags holds its mode
	Readlink           //
	Open               // Flags holds the flags of open(2)
	List               // getdents
	Mkdir              //
	Symlink            // Path is the new link
	Link               // Path is the new name, From the old
	Rename             // Path is the new name, From the old; Flags as in renameat2
	Remove             // unlink or rmdir
	Truncate           //
	Chmod              // by path or by descriptor
	Touch              // times set, by path or by descriptor; Flags is 1 for explicit times
	Xattr              // extended attributes read
	SetXattr           // extended attributes set or removed
	Statfs             //
	Network            // a socket that is not a Unix socket
	Connect            // connect to a Unix socket; Path is "" for an abstract one
	Bind               // of a Unix socket to a path
	Loopback           // bind to a local address, or connect to a socket that the command has bound so
	Other              // anything that is not modelled; Call names it
)

// Access is one system call, reported before it takes effect unless Found is set.
type Access struct {
	Op Op
	// Path is the caller's path made absolute, but not cleaned or resolved.
	// /proc/self stays as written.
	Path   string
	From   string
	Follow bool // whether a symlink in the last component is followed
	Flags  int
	Call   string // the system call's name
	PID    int    // the calling process
	// Found is what a call that changes nothing has found already. Its Mode is 0
	// if there was no such file, and its Path is set only by realpath. The
	// command has changed nothing since, but others may have.
	Found *Info
}

// Command is a program about to be executed.
type Command struct {
	PID  int
	Path string // absolute, as for Access
	Args []string
	Env  []string
	Dir  string
	// Loads are the files that the kernel itself reads to start the program:
	// Path, any script interpreters, and the dynamic loader.
	Loads []string
}

// Getenv returns the value of a variable, as getenv would.
func Getenv(env []string, name string) (string, bool) {
	for _, v := range env {
		if len(v) > len(name) && v[len(name)] == '=' && v[:len(name)] == name {
			return v[len(name)+1:], true
		}
	}
	return "", false
}

// Start is a command that the cache wants, with the state it inherits. The
// process PID waits meanwhile, so /proc/PID/fd shows its descriptors.
type Start struct {
	Command
	Umask uint32
	// Parent is the name of the program that started the command.
	Parent string
	// Outer is the recording within which it is started, if any.
	Outer Recording
	// Elsewhere is set if it sees other mounts than the View does.
	Elsewhere bool
	// Merged is set if standard output and error are one file. They are then
	// captured together, as stream 1.
	Merged bool
	// Terminal tells, by descriptor, which of 0, 1 and 2 are terminals. Output
	// to a terminal is captured through a pseudo-terminal.
	Terminal [3]bool
	Closed   [3]bool
}

// Chunk is a piece of captured output.
type Chunk struct {
	Stream uint8 // 1 or 2
	Data   []byte
}

// MaxOutput is the most output that is captured whole. A Result with more has been cut short.
const MaxOutput = 16 << 20

// Result is what a command's parent gets to see.
type Result struct {
	Output []Chunk
	Status int // as from wait(2)
}

// Cache decides which commands are replayed. It is safe for concurrent use.
type Cache interface {
	// Wants is asked on every exec outside a recording, and in one that nests, so it must be quick. It
	// may be asked twice.
	Wants(path string) bool
	// Begin returns a Result if it has replayed the command, a Recording if
	// the command is to run observed, and neither if it is to run unobserved.
	// It may block; ctx ends when the waiting process dies.
	Begin(ctx context.Context, s Start) (*Result, Recording)
}

// Disguise is how a recorded command is shown fixed names for true paths.
type Disguise struct {
	// Names also lead to their files under the fixed names. Accesses are reported
	// under the true ones, and what the command prints is passed on with those.
	Names portable.Names
	// Args take the place of the command's own, unless they are nil.
	Args []string
	// Directory makes getcwd give the command's own code the fixed name.
	Directory bool
	// Twins are the extensions of the files for which Recording.Twin is asked.
	Twins []string
	// Clocks has every look at the time of day reported, and not only a plug-in's.
	Clocks bool
	// Scratch are at most two patterns of true paths that are neither inputs nor
	// outputs. Opening, linking and removing those need not be reported.
	Scratch []Pattern
}

// Pattern matches the paths with a beginning and an end.
type Pattern struct{ Prefix, Suffix string }

// Matches reports whether a canonical path matches.
func (p Pattern) Matches(file string) bool {
	rest, ok := strings.CutPrefix(file, p.Prefix)
	return ok && strings.HasSuffix(rest, p.Suffix)
}

// Topic is what a Question is about.
type Topic uint8

// The topics.
const (
	Variable Topic = iota // getenv; the subject is its name
	Calendar              // localtime, ctime or their kin
	Clock                 // the time of day; the subject is the program
	Status                // a file's times and mode; only plug-ins are reported
	Location              // the working directory's path; only plug-ins are reported
)

// Question is something that a process has asked for other than through an Access, such as
// a variable or the time.
type Question struct {
	About   Topic
	Subject string
	PID     int
	// Code is the path of the library that asked, if that was loaded after the
	// program had started.
	Code string
}

// Recording receives everything that a command and its descendants do. Its
// methods may be called concurrently, and the calling process waits for them.
type Recording interface {
	Access(a Access)
	// Exec reports every exec, the command's own first.
	Exec(c Command)
	// Disguise is asked once, before anything is reported.
	Disguise() Disguise
	// Nests reports whether the cache wants to be asked about the command's children.
	Nests() bool
	// Twin returns what the command is to read in place of a file, or nil.
	Twin(path string) *os.File
	// Shimmed reports that the program which pid last executed has loaded the
	// shim. Without that, its questions are not reported.
	Shimmed(pid int)
	Ask(q Question)
	// Blind reports that something could not be observed.
	Blind(why string)

	// Finish ends the recording. The command's parent learns of its exit only
	// after Finish returns, so the outputs are still as the command left them.
	Finish(r Result)
	// Abort ends a recording that has no result.
	Abort()
}
