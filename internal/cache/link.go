package cache

import (
	"errors"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/store/usage"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// A large program is linked into the home in place of being stored; see package linked.

// minLinked is the size from which that gains more than a few milliseconds.
const minLinked = 8 << 20

// program is a recording's linked output.
type program struct {
	path  string
	mtime int64
	scan  portable.Scan
	draft *linked.Draft
}

// real returns the kernel's path of a file that is not virtual.
func (c *Cache) real(file string) string {
	if rel, inside := c.relative(file); inside {
		return c.opts.Root + "/" + rel
	}
	return file
}

// mayLink reports whether nothing needs the digest of a finished output at once. Programs
// such as gzip refuse a file with a second name, so it must be one that its builder links anyway.
func (r *recording) mayLink(info observe.Info) bool {
	if info.Size < minLinked || info.Mode&0o100 == 0 || info.Virtual || r.program != nil || r.tool.Bulk == nil || r.lock == "" ||
		r.outer != nil || r.opts.Remote != nil || r.opts.Verify || !r.damaged.IsZero() {
		return false
	}
	bulk, _ := r.tool.Bulk(r.call, r.Parent, []string{info.Path, "witness.d"})
	return bulk == nil
}

// link takes the place of staging an output, if it can.
func (r *recording) link(info observe.Info) bool {
	if !r.mayLink(info) {
		return false
	}
	f, err := r.opts.View.Open(info.Path)
	if err != nil {
		return false
	}
	defer f.Close()
	p := &program{path: info.Path, mtime: info.Mtime}
	err = portable.Peek(f, func(data []byte) error {
		if portable.Opaque(data) != "" {
			return errors.ErrUnsupported
		}
		return nil
	})
	if err == nil {
		p.scan, err = portable.ScanFile(f, info.Size)
	}
	if err == nil && r.prober.Still(info) {
		p.draft, _ = r.links.Begin(r.real(info.Path))
	}
	if p.draft != nil {
		r.program = p
	}
	return p.draft != nil
}

// deliverProgram gives the linked output its true names.
func (r *recording) deliverProgram() error {
	f, err := r.opts.View.Open(r.program.path)
	if err != nil {
		return err
	}
	defer f.Close()
	return portable.Peek(f, func(data []byte) error {
		spans := r.disguise.Names.DeliverScanned(data, &r.program.scan)
		if spans == nil {
			return nil
		}
		return r.opts.View.Amend(r.program.path, portable.Edit{Data: data, Spans: spans}, true)
	})
}

// putLinked is store for an entry with a linked output.
func (r *recording) putLinked(e *entry.Entry, batch *cas.Batch) error {
	p, kind := r.program, linked.Built
	if r.edited {
		kind = linked.Edited
	}
	if err := batch.CommitUnverified(); err != nil {
		return err
	}
	at := slices.IndexFunc(e.Outputs, func(o entry.Output) bool { return o.Path == p.path && o.IsFile() })
	err := r.links.Put(p.draft, r.key, r.opts.Root, linked.Record{
		Kind: kind, Entry: r.encode(e), Files: []linked.File{{Output: at, Mtime: p.mtime, Checksum: p.scan.Checksum()}},
		Names: r.names, IfBaked: r.condition(onCheckout + r.display("its path is in "+p.path)), Mapped: r.disguise.Args != nil, Opaque: r.opaque != "",
	})
	if err == nil {
		usage.Add(r.opts.Store.Root(), e.Outputs[at].Size) // so that a collection looks at it in time
		r.hasBuilt.CompareAndSwap(false, kind == linked.Built)
	}
	return err
}

// storeLinked stores the linked entries of the key that fit, and reports whether there were any.
func (j *job) storeLinked() (stored bool) {
	for _, r := range j.links.Find(j.key) {
		e := j.decode(r.Entry)
		if j.edited = true; e == nil {
			continue
		}
		today := j.newChecker()
		if today.fits(e) {
			stored = j.links.StoreOne(j.opts.Store, r) == nil || stored
		} else if j.miss == nil || j.opts.Root == r.Names.Root {
			j.miss = summarize(slices.Collect(today.differences(e)))
		}
	}
	return stored
}

// NeedsDaemon reports whether the run has left the daemon a program to store.
func (c *Cache) NeedsDaemon() bool { return c.hasBuilt.Load() }
