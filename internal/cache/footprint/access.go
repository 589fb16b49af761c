package footprint

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/probe"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// Load records a file that the kernel reads to start a program.
func (f *Footprint) Load(path string) {
	f.Access(observe.Access{Op: observe.Permit, Path: path, Follow: true})
	f.Access(observe.Access{Op: observe.Open, Path: path, Follow: true})
}

// Access records one system call.
func (f *Footprint) Access(a observe.Access) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.refusal != nil:
		return
	case a.Op == observe.Loopback && f.rules.Test:
		return
	case a.Op == observe.Network || a.Op == observe.Loopback:
		f.refuse(runlog.Because(runlog.Network, "opened a network socket"))
		return
	case a.Op == observe.Connect && a.Path == "":
		f.refuse(runlog.Because(runlog.Network, "connected to an abstract socket"))
		return
	case a.Op >= observe.Other || a.Op == observe.Bind && !f.rules.Test:
		f.refuse(runlog.Because(runlog.Unmodelled, "called %s", a.Call))
		return
	case slices.Contains(f.rules.Jobserver, a.Path):
		return
	}

	var from *node
	if a.Op == observe.Link || a.Op == observe.Rename {
		// An O_TMPFILE file gets its name by a link from /proc/self/fd.
		old := f.walk(a.From, a.Follow)
		if from = old.node; old.synthetic != "" && a.Op == observe.Rename {
			f.refuse(runlog.Because(runlog.SpecialFile, "renamed %s", a.From))
		}
		a.Follow = false
	}
	reached := f.walk(a.Path, a.Follow)
	n := reached.node
	if reached.synthetic != "" {
		f.synthetic(a, reached.synthetic)
	}
	if f.found = a.Found; a.Found != nil {
		defer f.compare(reached, a)
	}
	if n != nil && a.Op == observe.Rename && a.Flags&unix.RENAME_NOREPLACE != 0 {
		f.probe(n, 0)
		if _, errno := f.state(n); errno == 0 {
			return
		}
	}
	if from != nil {
		f.donate(from, n, a)
	}
	if n == nil {
		return
	}

	switch a.Op {
	case observe.Stat, observe.Statfs, observe.Xattr:
		f.stat(n)
	case observe.Permit:
		f.probe(n, entry.Perm)
	case observe.Readlink:
		// realpath calls readlink on every component, to learn only the type.
		f.probe(n, 0)
	case observe.Open:
		f.open(n, a)
	case observe.List:
		if !slices.Contains(f.rules.Unlisted, n.path) {
			f.list(n)
		}
	case observe.Mkdir, observe.Symlink, observe.Link, observe.Bind:
		f.probe(n, 0)
		if _, errno := f.state(n); errno == unix.ENOENT {
			f.replace(n)
		}
	case observe.Rename:
		if from == nil {
			f.remove(n)
		}
	case observe.Remove:
		n.examined = n.examined || n.written == 0
		f.probe(n, 0)
		if _, errno := f.state(n); errno == 0 {
			f.remove(n)
		}
	case observe.Truncate:
		f.open(n, observe.Access{Flags: unix.O_WRONLY})
	case observe.Chmod, observe.Touch, observe.SetXattr:
		f.setAttribute(n, a)
	case observe.Connect:
		if _, errno := f.state(n); errno == 0 && n.written == 0 {
			f.refuse(runlog.Because(runlog.Network, "connected to %s", n.path))
		}
	}
}

// compare checks what a look has found against what is recorded.
func (f *Footprint) compare(reached end, a observe.Access) {
	f.found = nil
	if o := reached.obstacle; o != nil && (a.Found.Mode != 0 || o.written == 0 && o.errno != unix.ENOENT) {
		f.raced(o)
	} else if n := reached.node; n != nil && n.written == 0 && !f.matches(n, a.Found) {
		n.belied = true
	}
}

// matches reports whether found is n as it was first seen.
func (f *Footprint) matches(n *node, found *observe.Info) bool {
	switch {
	case found == nil:
		return false
	case found.Mode == 0:
		return n.errno == unix.ENOENT
	case found.Path != "":
		return n.errno == 0 && found.Path == n.before.Path
	case n.was(unix.S_IFREG):
		return f.same(n, *found, n.before)
	}
	return n.errno == 0 && found.Mode == n.before.Mode
}

func (f *Footprint) probe(n *node, facets entry.Facets) {
	if n.written != 0 {
		return
	}
	if n.probed && n.errno != 0 {
		f.confirm(n)
	}
	n.probed = true
	n.facets |= facets
}

// Absorb makes the inputs of a nested command count.
func (f *Footprint) Absorb(inputs []entry.Input) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, in := range inputs {
		reached := f.walk(in.Path, false)
		switch n := reached.node; {
		case reached.synthetic != "":
			f.lookedFor(in.Path)
		case n == nil || in.Facets&entry.Overwritten != 0:
		case in.Facets&entry.Content != 0 && n.was(unix.S_IFDIR):
			f.list(n)
		case in.Facets&entry.Content != 0:
			f.read(n)
			f.probe(n, in.Facets)
		default:
			f.probe(n, in.Facets)
		}
	}
}

// Examine makes the time and mode of a file inputs.
func (f *Footprint) Examine(path string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.walk(path, true).node; n != nil && n.written == 0 && n.was(unix.S_IFREG) {
		f.probe(n, entry.Size|entry.Perm|entry.Mtime)
	}
}

// Wrote reports whether the command has changed the file at a canonical path.
func (f *Footprint) Wrote(path string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.walk(path, false).node
	return n != nil && n.written != 0
}

func (f *Footprint) stat(n *node) {
	n.examined = n.examined || n.written == 0
	if f.rules.IgnoresMetadata {
		f.probe(n, entry.Size)
	} else {
		f.probe(n, entry.Size|entry.Perm|entry.Mtime)
	}
}

// confirm refuses the command if somebody else has changed n since it was
// first seen. Checking at each use, and not only at the end, also catches a
// change that is undone again.
func (f *Footprint) confirm(n *node) {
	if f.matches(n, f.found) {
		return
	}
	now, err := f.prober.Look(n.path)
	same := probe.Errno(err) == n.errno
	if same && err == nil {
		if n.was(unix.S_IFREG) && n.facets != 0 {
			same = f.same(n, now, n.before)
		} else {
			same = probe.Describe(now, 0, n.facets) == probe.Describe(n.before, 0, n.facets)
		}
	}
	if !same {
		f.raced(n)
	}
}

func (f *Footprint) open(n *node, a observe.Access) {
	info, errno := f.state(n)
	kind := info.Mode & unix.S_IFMT
	if a.Flags&unix.O_CREAT != 0 && a.Flags&unix.O_EXCL != 0 {
		if f.probe(n, 0); errno == unix.ENOENT {
			f.replace(n)
		}
		return
	}
	switch {
	case errno == unix.ENOENT && a.Flags&unix.O_CREAT != 0, errno == 0 && kind == unix.S_IFREG:
	case errno != 0:
		f.read(n)
		return
	case kind == unix.S_IFDIR || kind == unix.S_IFLNK || n.written != 0:
		f.probe(n, 0)
		return
	default:
		f.refuse(runlog.Because(runlog.SpecialFile, "opened %s, which is not a regular file", n.path))
		return
	}

	switch {
	case a.Flags&unix.O_DIRECTORY != 0:
		f.probe(n, 0)
	case a.Flags&unix.O_TRUNC != 0:
		if n.written == 0 {
			n.truncated = true
			if a.Flags&unix.O_CREAT == 0 || errno == 0 && info.Mode&unix.S_IWUSR == 0 {
				f.read(n)
			}
		}
		f.replace(n)
	case a.Flags&unix.O_ACCMODE != unix.O_RDONLY || errno != 0:
		f.read(n)
		f.write(n)
	default:
		f.read(n)
	}
}

// read makes the content of n an input, or its absence.
func (f *Footprint) read(n *node) {
	if n.written != 0 {
		return
	}
	if n.opens++; n.was(unix.S_IFREG) {
		seen := n.facets != 0
		if n.facets |= entry.Content; !f.rules.IgnoresMetadata {
			n.facets |= entry.Perm
		}
		if !seen && !n.probed && !f.matches(n, f.found) {
			// Only the file's type has mattered so far, so its present state may be taken
			// as the first.
			if now, err := f.prober.Look(n.path); err == nil && now.Mode&unix.S_IFMT == unix.S_IFREG {
				n.before = now
			}
		}
		if n.opens == 1 && n.before.Digest.IsZero() && !probe.Settle(n.before) {
			f.refuse(runlog.Because(runlog.Raced, "%s is too new for its file system's times to show a change", n.path))
		}
		if n.opens == 1 {
			f.prober.Anticipate(n.before)
		}
	}
	if n.opens > 1 || n.probed {
		f.confirm(n)
	}
}

// Peeked takes back the latest open of path, by a program that is known to
// open its old output just to remove it.
func (f *Footprint) Peeked(path string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.walk(path, false).node; n != nil && n.written == 0 && n.opens == 1 {
		n.opens, n.facets = 0, n.facets&^entry.Content
	}
}

func (f *Footprint) list(n *node) {
	if !n.was(unix.S_IFDIR) || n.facets&entry.Content != 0 {
		return
	}
	n.facets |= entry.Content
	n.digest = f.listing(n)
}

// write notes that the command is about to change n. If the old content is an
// input, this is the last chance to hash it.
func (f *Footprint) write(n *node) {
	if n.written == 0 {
		if n.was(unix.S_IFREG) && n.facets&entry.Content != 0 {
			f.hash(n)
		}
		if n.parent.written == 0 && !f.rules.IgnoresMetadata {
			n.parent.facets |= entry.Perm
		}
		f.claims.claim(n.path, f)
	}
	f.clock++
	n.written = f.clock
}

func (f *Footprint) hash(n *node) {
	d, err := f.prober.Digest(n.before)
	for tries := 0; errors.Is(err, probe.ErrChanged) && tries < 3; tries++ {
		if now, failed := f.prober.Look(n.path); failed == nil && f.same(n, now, n.before) {
			d, err = f.prober.Digest(now)
		}
	}
	if err != nil && !errors.Is(err, unix.EACCES) {
		f.raced(n)
	}
	n.digest = d
}

func (f *Footprint) replace(n *node) {
	f.write(n)
	n.replaced = true
}

func (f *Footprint) remove(n *node) {
	f.list(n) // a directory goes only if it is empty
	f.replace(n)
}

// donate records that a link or rename gives the content at its old name to a new one. The
// new name is nil if it is not recorded.
func (f *Footprint) donate(from, to *node, a observe.Access) {
	switch {
	case a.Op == observe.Rename && a.Flags&^unix.RENAME_NOREPLACE != 0:
		f.refuse(runlog.Because(runlog.Unmodelled, "exchanged %s with another path", from.path))
	case from.was(unix.S_IFDIR) && !from.replaced:
		f.refuse(runlog.Because(runlog.Unmodelled, "moved the directory %s", from.path))
	case from.written == 0:
		from.facets |= entry.Perm
		f.read(from)
	}
	if a.Op == observe.Rename {
		f.move(from, to)
	}
}

func (f *Footprint) move(from, to *node) {
	if _, errno := f.state(from); errno != 0 {
		return
	}
	if to != nil {
		f.remove(to)
		to.backdated, to.attributed = from.backdated, from.attributed
		for name, child := range from.children {
			if child.written != 0 {
				f.move(child, f.child(to, name))
			}
		}
	}
	f.write(from)
}

func (f *Footprint) setAttribute(n *node, a observe.Access) {
	_, errno := f.state(n)
	switch {
	case errno != 0:
		f.probe(n, 0)
	case n.written == 0 && a.Op == observe.Chmod:
		f.refuse(runlog.Because(runlog.Unmodelled, "changed the mode of %s, which it did not write", n.path))
	case n.written == 0 && a.Op == observe.SetXattr:
		f.refuse(runlog.Because(runlog.Unmodelled, "changed the attributes of %s, which it did not write", n.path))
	case a.Op == observe.SetXattr: // cp -p sets a mode this way, which leaves no attribute
		n.replaced, n.attributed = true, true
	case n.written == 0:
		f.refuse(runlog.Because(runlog.Unmodelled, "changed the times of %s, which it did not write", n.path))
	case a.Op == observe.Chmod:
		n.replaced = true
	default:
		n.backdated = a.Flags == 1
	}
}
