// Package footprint turns the system calls of a process tree into the inputs
// and outputs of a cache entry.
//
// It keeps a tree of every canonical path that the processes passed through.
// Each node has the state in which it was first seen, and what became known of
// it. A change is reported before it takes effect, so that state is the one from
// before the command changed it. A look may be reported afterwards, with what it
// found, which must agree with that state.
package footprint

import (
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/probe"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// Rules say what is known about the command. The zero value assumes nothing.
type Rules struct {
	toolchain.Traits
	// Names are the directories whose place is no input.
	Names portable.Names
	// Libraries are the extensions of files there that are only ever replaced whole.
	// Their makers link them, and vrift delivers them, while others read them. So one
	// with the same size and time is the same.
	Libraries []string
	// Unlisted are canonical directories whose listing is no input. Nor are the
	// files in them that the command only stats.
	Unlisted []string
	// Scratch reports whether a canonical path, with all below it, is neither
	// input nor output.
	Scratch func(path string) bool
	// Jobserver are the paths by which the command may reach its jobserver.
	Jobserver []string
	// Inherited are the descriptors above 2 that an unknown program starts with.
	Inherited []int
	Umask     uint32
}

// maxNodes bounds the memory of one recording, and the size of an entry.
const maxNodes = 500_000

type node struct {
	path     string
	parent   *node
	children map[string]*node
	scratch  bool

	before observe.Info
	errno  syscall.Errno
	facets entry.Facets
	digest cas.Digest // of the content before, once it is known

	belied   bool // a process saw another state than the recorded one
	probed   bool // the process asked whether it exists
	examined bool // it asked for its status, or tried to remove it
	opens    int  // how often its old content, or its absence, was read

	written    int  // when it was last changed; zero if never
	replaced   bool // the old content is gone
	truncated  bool // by open, which keeps an old file's mode and other names
	backdated  bool
	attributed bool // its extended attributes were changed
}

func (n *node) was(kind uint32) bool { return n.errno == 0 && n.before.Mode&unix.S_IFMT == kind }

// Footprint collects the accesses of one command. It is safe for concurrent use.
type Footprint struct {
	prober *probe.Prober
	rules  Rules
	claims *Claims

	mu       sync.Mutex
	root     *node
	nodes    int
	clock    int
	found    *observe.Info // by the access that is being recorded, if it says
	refusal  *runlog.Cause
	cpu, tty bool
	escape   string                 // a directory of rules.Names that a look-up has left, or entered from above
	madeUp   map[string]entry.Input // what it has looked for in /proc, /sys and /dev
}

// New starts an empty footprint. Call Release when done with it.
func New(p *probe.Prober, rules Rules, claims *Claims) *Footprint {
	root := &node{path: "/"}
	root.parent = root
	root.before, _ = p.Look("/")
	return &Footprint{prober: p, rules: rules, claims: claims, root: root, madeUp: map[string]entry.Input{}}
}

// Refuse makes the command uncacheable. The first cause stands.
func (f *Footprint) Refuse(c *runlog.Cause) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.refuse(c)
}

func (f *Footprint) refuse(c *runlog.Cause) {
	if f.refusal == nil {
		f.refusal = c
	}
}

func (f *Footprint) raced(n *node) {
	f.refuse(runlog.Because(runlog.Raced, "%s changed during the run", n.path))
}

func (f *Footprint) child(dir *node, name string) *node {
	if n := dir.children[name]; n != nil {
		return n
	}
	n := &node{path: strings.TrimSuffix(dir.path, "/") + "/" + name, parent: dir, errno: unix.ENOENT}
	if dir.children == nil {
		dir.children = map[string]*node{}
	}
	dir.children[n.path[len(n.path)-len(name):]] = n
	if f.nodes++; f.nodes > maxNodes {
		f.refuse(runlog.Because(runlog.TooLarge, "used more than %d paths", maxNodes))
	}
	n.scratch = f.rules.Scratch != nil && f.rules.Scratch(n.path)
	if !n.scratch && dir.was(unix.S_IFDIR) {
		var err error
		n.before, err = f.prober.Look(n.path)
		n.errno = probe.Errno(err)
	}
	return n
}

// state returns what is at n now, as far as the command is the only one to
// change things.
func (f *Footprint) state(n *node) (observe.Info, syscall.Errno) {
	if n.written == 0 {
		return n.before, n.errno
	}
	info, err := f.prober.Look(n.path)
	return info, probe.Errno(err)
}

// maxSymlinks is the kernel's limit for one look-up.
const maxSymlinks = 40

// end is where a walk has led. It is zero for a scratch file.
type end struct {
	*node            // of the last component
	obstacle  *node  // or the earlier component at which the look-up failed
	synthetic string // or a path that the kernel makes up
}

// cross notes a step between a directory of rules.Names and the one above it. In
// another checkout it would lead elsewhere.
func (f *Footprint) cross(n *node, crosses bool) {
	if names := f.rules.Names; crosses && (n.path == names.Root || n.path == names.Build) {
		f.escape = n.path
	}
}

// same reports whether two looks at a regular file have found the same one.
func (f *Footprint) same(n *node, a, b observe.Info) bool {
	return probe.Same(a, b) || a.Size == b.Size && a.Mtime == b.Mtime && a.Mode == b.Mode && f.isLibrary(n)
}

func (f *Footprint) isLibrary(n *node) bool {
	ext := path.Ext(n.path)
	return (slices.Contains(f.rules.Libraries, ext) || ext == ".so") && f.rules.Names.Holds(n.path)
}

// walk resolves a path as the kernel would, and so makes every step an input.
func (f *Footprint) walk(path string, follow bool) end {
	n := f.root
	direct := true // the way from / to n is spelt out
	for links := 0; path != ""; {
		name, rest, more := strings.Cut(path, "/")
		path = rest
		switch {
		case name == "" || name == ".":
			continue
		case name == "..":
			f.cross(n, true)
			n, direct = n.parent, false
			continue
		case isSynthetic(n.path, name, rest):
			return end{synthetic: "/" + name + "/" + rest}
		}
		next := f.child(n, name)
		f.cross(next, !direct && !f.rules.Names.Holds(n.path))
		if next.scratch {
			return end{}
		}
		last := strings.Trim(rest, "/") == ""
		if last && !follow && !more {
			return end{node: next}
		}
		switch info, errno := f.state(next); {
		case errno == 0 && info.Mode&unix.S_IFMT == unix.S_IFLNK:
			if links++; links > maxSymlinks {
				return end{obstacle: next}
			}
			if path = info.Target; more {
				path += "/" + rest
			}
			if direct = strings.HasPrefix(path, "/"); direct {
				n = f.root
			}
		case last:
			return end{node: next}
		case errno == 0 && info.Mode&unix.S_IFMT == unix.S_IFDIR:
			n = next
		default:
			next.probed = true
			return end{obstacle: next}
		}
	}
	return end{node: n}
}
