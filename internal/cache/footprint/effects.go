package footprint

import (
	"cmp"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/probe"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// Effects is all that a finished command had to do with files.
type Effects struct {
	Inputs  []entry.Input
	Outputs []entry.Output
	// CPU is set if it read the processor's description, and TTY if it opened
	// its controlling terminal.
	CPU, TTY bool
	// Escape is a directory of Rules.Names that a look-up has left, or entered from above.
	Escape string
	// Replaced are the outputs in whose place a real file was before.
	Replaced []string
}

// change is a written node with its final state.
type change struct {
	*node
	after  observe.Info
	exists bool
}

// Release gives up the footprint's claims.
func (f *Footprint) Release() { f.claims.release(f) }

// Refusal returns why the command cannot be cached, if that is known already.
func (f *Footprint) Refusal() *runlog.Cause {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.refusal
}

// Stage stores a finished output, and returns the digest and size of its object.
type Stage func(info observe.Info) (cas.Digest, int64, error)

// Effects stages the outputs of the finished command and returns its effects, or
// else why it cannot be cached. The times of the inputs count too if an output
// holds file times, or usesTimes says so, given the files read.
func (f *Footprint) Effects(stage Stage, usesTimes func(read []string) bool) (Effects, *runlog.Cause) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var nodes []*node
	var read []string
	changes := map[*node]change{}
	var visit func(n *node)
	visit = func(n *node) {
		nodes = append(nodes, n)
		if n.opens > 0 && n.was(unix.S_IFREG) {
			read = append(read, n.path)
		}
		if n.written != 0 {
			after, err := f.prober.Look(n.path)
			// What was a directory may have become a symlink to another.
			changes[n] = change{n, after, err == nil && (n.parent.written == 0 || changes[n.parent].is(unix.S_IFDIR))}
		}
		for _, name := range slices.Sorted(maps.Keys(n.children)) {
			if child := n.children[name]; !child.scratch {
				visit(child)
			}
		}
	}
	visit(f.root)

	var e Effects
	if f.refusal == nil {
		e.Outputs = f.outputs(nodes, changes, stage)
	}
	stamped := f.refusal == nil && (slices.ContainsFunc(e.Outputs, f.stamped) || usesTimes(read))
	for _, spoilt := range f.claims.release(f) {
		if slices.ContainsFunc(e.Outputs, func(o entry.Output) bool { return o.Path == spoilt && o.IsFile() }) {
			f.refuse(runlog.Because(runlog.Raced, "another command wrote to %s meanwhile", spoilt))
		}
	}
	for _, n := range nodes {
		if f.refusal != nil {
			return Effects{}, f.refusal
		}
		if in, ok := f.input(n, changes[n], stamped); ok && !f.onlyLeadsIn(n) {
			e.Inputs = append(e.Inputs, in)
		}
		if n.written != 0 && n.was(unix.S_IFREG) && !n.before.Virtual {
			e.Replaced = append(e.Replaced, n.path)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(f.madeUp)) {
		e.Inputs = append(e.Inputs, f.madeUp[name])
	}
	e.CPU, e.TTY, e.Escape = f.cpu, f.tty, f.escape
	return e, f.refusal
}

// onlyLeadsIn reports whether the command has done nothing with the directory n but
// pass through it, on its way to a directory of rules.Names.
func (f *Footprint) onlyLeadsIn(n *node) bool {
	names := f.rules.Names
	if names.Holds(n.path) || n.facets&entry.Content != 0 ||
		!strings.HasPrefix(names.Root, n.path+"/") && !strings.HasPrefix(names.Build, n.path+"/") {
		return false
	}
	for _, child := range n.children {
		if !names.Holds(child.path) && !f.onlyLeadsIn(child) && !f.temporary(child) {
			return false
		}
	}
	return true
}

// temporary reports whether the command made n, and removed it again.
func (f *Footprint) temporary(n *node) bool {
	if n.written == 0 || n.errno == 0 || !f.rules.CleansUp {
		return false
	}
	_, errno := f.state(n)
	return errno != 0
}

// stamped reports whether an output records the times of the files it was made from.
func (f *Footprint) stamped(o entry.Output) bool {
	if !o.IsFile() {
		return false
	}
	file, err := f.prober.View.Open(o.Path)
	if err != nil {
		return true
	}
	defer file.Close()
	head := make([]byte, 512)
	n, _ := file.ReadAt(head, 0)
	return toolchain.Stamped(head[:n])
}

// hasAttributes errs towards yes.
func hasAttributes(info observe.Info) bool {
	size, err := unix.Llistxattr(info.Path, nil)
	return size > 0 || err != nil && !errors.Is(err, unix.ENOTSUP)
}

func (c change) is(kind uint32) bool { return c.exists && c.after.Mode&unix.S_IFMT == kind }

// untouched reports whether the command could have changed the node, but did not.
func (c change) untouched() bool {
	return !c.replaced && c.exists && c.was(unix.S_IFREG) && probe.Same(c.before, c.after)
}

// outputs returns removals first, the deepest leading; then directories; then
// the rest in the order of their writing, so that their times keep that order.
func (f *Footprint) outputs(nodes []*node, changes map[*node]change, stage Stage) []entry.Output {
	var removed, made []entry.Output
	var rest []change
	for _, n := range nodes {
		c, written := changes[n]
		if !written || c.untouched() {
			continue
		}
		if c.backdated && c.exists {
			f.refuse(runlog.Because(runlog.Unmodelled, "set the times of %s", c.path))
		}
		if c.attributed && c.exists && hasAttributes(c.after) {
			f.refuse(runlog.Because(runlog.Unmodelled, "set extended attributes of %s", c.path))
		}
		kind := c.after.Mode & unix.S_IFMT
		if n.errno == 0 && (!c.exists || !n.was(kind) || kind == unix.S_IFLNK) {
			removed = append(removed, entry.Output{Path: n.path})
		}
		switch {
		case !c.exists:
		case kind == unix.S_IFDIR:
			made = append(made, entry.Output{Path: n.path, Mode: c.after.Mode})
		default:
			rest = append(rest, c)
		}
	}
	slices.Reverse(removed)
	slices.SortFunc(rest, func(a, b change) int {
		return cmp.Or(cmp.Compare(a.after.Mtime, b.after.Mtime), cmp.Compare(a.written, b.written))
	})
	outputs := slices.Concat(removed, made)
	for _, c := range rest {
		outputs = append(outputs, f.output(c, stage))
	}
	return outputs
}

func (f *Footprint) output(c change, stage Stage) entry.Output {
	o := entry.Output{Path: c.path, Mode: c.after.Mode, Target: c.after.Target}
	switch {
	case f.refusal != nil || c.is(unix.S_IFLNK):
	case !c.is(unix.S_IFREG):
		f.refuse(runlog.Because(runlog.SpecialFile, "made %s, which is not a regular file", c.path))
	case c.errno == 0 && probe.Same(c.before, c.after):
		f.refuse(runlog.Because(runlog.Unmodelled, "failed to replace %s", c.path))
	case c.after.Nlink > 1 && (!f.rules.IgnoresMetadata || c.errno == 0 && c.after.Ino == c.before.Ino):
		f.refuse(runlog.Because(runlog.Unmodelled, "wrote %s, which has several hard links", c.path))
	default:
		var err error
		if o.Digest, o.Size, err = stage(c.after); errors.Is(err, probe.ErrChanged) {
			f.raced(c.node)
		} else if err != nil {
			f.refuse(runlog.Because(runlog.StoreFailed, "%s: %v", c.path, err))
		}
	}
	return o
}

// input returns what the command's result depends on at n, if anything.
func (f *Footprint) input(n *node, c change, stamped bool) (entry.Input, bool) {
	facets := n.facets
	read := facets&entry.Content != 0
	if n.written == 0 {
		if f.bystander(n) {
			return entry.Input{}, false
		}
		if read && n.was(unix.S_IFREG) {
			f.hash(n)
		}
		f.confirm(n)
	}
	if n.belied {
		f.raced(n)
	}
	if read && n.was(unix.S_IFDIR) && f.listing(n) != n.digest {
		f.raced(n)
	}

	switch {
	case !n.parent.was(unix.S_IFDIR):
		return entry.Input{}, false // its directory's absence says it all
	case n.written != 0 && n.errno != 0 && !c.exists && f.rules.CleansUp:
		return entry.Input{}, false // a temporary
	case f.overwritten(n, c):
		in := entry.Input{Path: n.path, Facets: entry.Overwritten}
		// A compiler that has looked for an old output removes it, and others write through it.
		if n.truncated && (!f.rules.Overwrites || !n.examined) {
			in.Facets |= entry.Perm
			in.Mode = c.after.Mode
		}
		return in, true
	case n.written != 0:
		facets |= entry.Perm
	case stamped && n.was(unix.S_IFREG) && facets != 0:
		facets |= entry.Mtime
	}
	in := entry.Input{Path: n.path, Facets: facets, Answer: probe.Describe(n.before, n.errno, facets)}
	in.Digest = n.digest
	return in, true
}

// bystander reports whether n is a library that the command only came across in an unlisted
// directory. Cargo builds other libraries meanwhile, so such a file may be there or not.
func (f *Footprint) bystander(n *node) bool {
	return n.opens == 0 && n.children == nil && slices.Contains(f.rules.Unlisted, n.parent.path) &&
		strings.HasPrefix(path.Base(n.path), "lib")
}

// overwritten reports whether the command would have done the same without an
// old file at n, and with any.
func (f *Footprint) overwritten(n *node, c change) bool {
	if n.written == 0 || n.opens > 0 || n.probed && !f.rules.Overwrites || !c.is(unix.S_IFREG) {
		return false
	}
	if n.errno != 0 {
		return n.errno == unix.ENOENT
	}
	// Truncation passes the old file's mode on to the output.
	inherited := n.truncated && c.after.Mode == n.before.Mode &&
		c.after.Mode&0o7777 != 0o666&^f.rules.Umask
	return n.was(unix.S_IFREG) && !inherited
}

// listing returns the digest of a directory's entries as they were before the
// command changed any, or zero if it cannot be read.
func (f *Footprint) listing(dir *node) cas.Digest {
	names, err := f.prober.View.List(dir.path)
	if err != nil && dir.written == 0 {
		return cas.Digest{}
	}
	names = slices.DeleteFunc(slices.Clone(names), func(e observe.Name) bool {
		child := dir.children[e.Name]
		return child != nil && child.written != 0
	})
	for name, child := range dir.children {
		if child.written != 0 && child.errno == 0 {
			names = append(names, observe.Name{Name: name, Type: uint8(child.before.Mode >> 12)})
		}
	}
	slices.SortFunc(names, func(a, b observe.Name) int { return cmp.Compare(a.Name, b.Name) })
	return probe.Listing(names)
}
