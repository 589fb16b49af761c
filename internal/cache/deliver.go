package cache

import (
	"errors"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/cache/probe"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// The store has an output with fixed names, and the checkout with true ones. A
// command that has just run has written the fixed names; a replay starts from them.

// isRules reports whether an output is a dependency file. A path in one is only
// ever a file's name, so there it can always be replaced.
func (j *job) isRules(file string) bool {
	return path.Ext(file) == ".d" || j.tool.Rules != nil &&
		slices.ContainsFunc(j.tool.Rules(j.call.Args), func(named string) bool { return path.Clean(j.call.Abs(named)) == file })
}

// delivery returns the edit that gives an output its true names. It may change data.
func (j *job) delivery(file string, data []byte) portable.Edit {
	rules := j.isRules(file)
	if !rules || !j.tool.BareTargets || !portable.IsText(data) {
		return j.names.Delivery(data, rules)
	}
	var text strings.Builder
	for line := range strings.Lines(string(data)) {
		target := max(strings.Index(line, ": "), 0)
		text.WriteString(j.names.TrueText(line[:target]) + line[target:])
	}
	return portable.Edit{Data: []byte(j.names.TrueRules(text.String()))}
}

// withContent calls use with a regular file, and a copy of its content.
func (j *job) withContent(file string, use func(f *os.File, data []byte) error) error {
	f, err := j.opts.View.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	return portable.With(f, func(data []byte) error { return use(f, data) })
}

// stage adds a finished output to batch, in its stored form.
func (r *recording) stage(batch *cas.Batch, info observe.Info) (d cas.Digest, size int64, err error) {
	if r.link(info) {
		return linked.StandIn(r.program.scan.Checksum(), info.Size), info.Size, nil
	}
	err = r.withContent(info.Path, func(f *os.File, data []byte) (err error) {
		if stored := r.storedForm(info.Path, data); stored != nil {
			size = int64(len(stored))
			d, err = batch.Add(stored)
		} else if d, size, err = batch.AddNewFile(f); err == nil && size != info.Size {
			err = probe.ErrChanged
		}
		return err
	})
	if errors.Is(err, portable.ErrTruncated) || err == nil && !r.prober.Still(info) {
		err = probe.ErrChanged
	}
	return d, size, err
}

// storedForm returns what to store of an output, or nil if that is the file as it
// is. It notes the true paths that are left in it.
func (r *recording) storedForm(file string, data []byte) (stored []byte) {
	if r.names == (portable.Names{}) {
		return nil
	}
	opaque, named := "", r.names.FoundIn(data)
	switch text := portable.IsText(data); {
	case text && r.isRules(file):
		stored = []byte(r.names.FixRules(string(data)))
	case text:
	case named && r.opaque == "" && r.names.Restore(data) != nil: // from an input that was delivered
		stored = data
		fallthrough
	default:
		if opaque = portable.Opaque(data); opaque != "" {
			if inflated := portable.Inflate(data); inflated != nil {
				stored = inflated
			}
		}
	}
	if stored != nil {
		data = stored
	}
	baked := named && r.names.FoundIn(data) || r.disguise.Args != nil && portable.Misapplied(data)
	r.state.Lock()
	defer r.state.Unlock()
	if r.tainted = r.tainted || named && !r.isRules(file); baked {
		r.belong("its path is in " + file)
	}
	if r.opaque == "" {
		r.opaque = opaque
	}
	return stored
}

// deliverWritten gives the files that the command has written their true names,
// whether or not it is cached. Stored has the digests of those that were staged.
func (r *recording) deliverWritten(stored []entry.Output) {
	for _, file := range r.writtenFiles() {
		info, err := r.opts.View.Look(file, false)
		if err != nil || info.Mode&unix.S_IFMT != unix.S_IFREG {
			continue
		}
		file = info.Path
		edited, text := false, false
		isLinked := r.program != nil && r.program.path == file
		if isLinked {
			err = r.deliverProgram()
			info, _ = r.opts.View.Look(file, false)
		} else if r.disguise.Names != (portable.Names{}) {
			err = r.withContent(file, func(_ *os.File, data []byte) error {
				inflated := portable.Inflate(data)
				if text = portable.IsText(data); inflated != nil {
					data = inflated
				}
				edit := r.delivery(file, data)
				if edited = edit.Data != nil; !edited {
					return nil
				} else if inflated != nil {
					edit.Spans = nil
				}
				return r.opts.View.Amend(file, edit, !slices.Contains(r.tool.Shared, path.Ext(file)))
			})
			info, _ = r.opts.View.Look(file, false)
		}
		if err == nil && r.marksStable(file) {
			err = r.withContent(file, func(_ *os.File, data []byte) error {
				text = true
				return r.opts.View.Amend(file, r.markStable(data, portable.Edit{}), true)
			})
			info, _ = r.opts.View.Look(file, false)
		}
		if err != nil {
			r.note("warning: " + r.display(file) + " may not name this checkout: " + err.Error())
		} else if i := slices.IndexFunc(stored, func(o entry.Output) bool { return o.Path == file }); i >= 0 && !text && !isLinked && r.belongs == "" {
			r.prober.Wrote(info, stored[i].Digest, edited)
		} else {
			r.prober.Finished(info)
		}
	}
}

// install replays a regular file.
func (j *job) install(o entry.Output, aliases []string) error {
	object, err := j.opts.Store.Open(o.Digest, o.Size)
	if err != nil {
		return err
	}
	defer object.Close()
	return portable.With(object, func(data []byte) error {
		edit := j.delivery(o.Path, data)
		text := portable.IsText(data)
		if text && !slices.Equal(aliases, j.aliases) {
			if edit.Data != nil {
				data = edit.Data
			}
			edit.Data = []byte(translate(string(data), aliases, j.aliases))
		}
		if j.marksStable(o.Path) {
			edit = j.markStable(data, edit)
		}
		if err := j.opts.View.Install(o.Path, o.Digest, o.Size, o.Mode&0o7777, edit); err != nil {
			return err
		}
		if info, err := j.prober.Look(o.Path); err == nil && text {
			j.prober.Finished(info)
		} else if err == nil {
			j.prober.Wrote(info, o.Digest, edit.Data != nil)
		}
		return nil
	})
}

// Twin implements observe.Recording.
func (r *recording) Twin(file string) (twin *os.File) {
	info, err := r.opts.View.Look(file, true)
	if err != nil || info.Virtual || info.Mode&unix.S_IFMT != unix.S_IFREG || !r.names.Holds(info.Path) || r.files.Wrote(info.Path) {
		return nil
	}
	d, delivered := r.prober.Twin(info)
	if !delivered {
		return nil
	}
	if twin, err = r.opts.Store.Open(d, info.Size); err == nil {
		return twin
	}
	// Without it the command reads true paths, and its result belongs to this checkout.
	_ = r.withContent(info.Path, func(_ *os.File, data []byte) error {
		fd, err := unix.MemfdCreate("vrift-twin", unix.MFD_CLOEXEC)
		if err != nil {
			return err
		}
		f := os.NewFile(uintptr(fd), file)
		r.names.Restore(data)
		if _, err := f.WriteAt(data, 0); err != nil {
			return errors.Join(err, f.Close())
		}
		twin = f
		return nil
	})
	return twin
}
