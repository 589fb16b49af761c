package cache

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/confine"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// shared is what a run has had to do with its remote.
type shared struct {
	hits    atomic.Int64
	refused atomic.Pointer[error] // the first entry that was out of bounds
}

// askRemote replays the command from the remote, if that has a valid entry. The
// entry is checked before its outputs are fetched, and is a local one afterwards.
func (j *job) askRemote(ctx context.Context) *observe.Result {
	if j.opts.Remote == nil || j.miss != nil && j.miss.Reason == runlog.ReplayFailed {
		return nil
	}
	today := j.newChecker()
	for _, c := range j.opts.Remote.LookUp(ctx, cas.Digest(j.key)) {
		e := j.decode(c.Entry)
		if e == nil {
			continue
		}
		if err := j.confine(e); err != nil {
			err = fmt.Errorf("the remote %s has an entry for %s that %w, and it was not used", j.opts.Remote.URL(), path.Base(j.Path), err)
			j.shared.refused.CompareAndSwap(nil, &err)
			continue
		}
		if first, differs := today.firstDifference(e); differs {
			if j.miss == nil {
				j.miss = &first.cause
				j.miss.Detail += " (against the remote's entry)"
			}
			continue
		}
		d := cas.Sum(c.Entry)
		if !j.opts.Remote.Adopt(ctx, c) || j.keyFile.Add(d, j.damaged) != nil {
			return nil
		}
		result, _ := j.lookUp(slices.DeleteFunc(j.keyFile.Slots(), func(s entry.Slot) bool { return s.Entry != d }))
		if result != nil {
			j.shared.hits.Add(1)
		}
		return result
	}
	return nil
}

// offer has a stored entry uploaded, unless other machines would refuse it.
func (j *job) offer(d cas.Digest) {
	if j.opts.Remote == nil || j.opts.Remote.ReadOnly() {
		return
	}
	if e := j.load(d); e != nil && j.confine(e) == nil {
		j.opts.Remote.Offer(d)
	}
}

// confine returns why an entry could do what this command has no business doing.
func (j *job) confine(e *entry.Entry) error {
	// Aliases are replaced in paths, so they must be no more than random names.
	if slices.ContainsFunc(e.Aliases, func(name string) bool { return len(name) < toolchain.MinRandomName || strings.Contains(name, "/") }) {
		return errors.New("renames paths")
	}
	bounds := confine.Bounds{Trees: []string{j.visibleRoot, j.opts.Root, "/vrift"}, Given: []string{j.names.Root, j.names.Build}}
	for _, dir := range []string{j.opts.Home.Dir, j.opts.Home.CASRoot} {
		if strings.HasPrefix(j.opts.Root+"/", dir+"/") {
			continue
		}
		bounds.Barred = append(bounds.Barred, dir)
		if rest, ok := strings.CutPrefix(dir, j.opts.Root+"/"); ok {
			bounds.Barred = append(bounds.Barred, j.visibleRoot+"/"+rest)
		}
	}
	bounds.Own = confine.OwnOutputs(j.tool, j.call.Args, func(dir string) string {
		if info, err := j.opts.View.Look(absolute(j.Dir, dir), true); err == nil {
			return info.Path
		}
		return ""
	})
	return bounds.Check(e)
}

// flushRemote waits for the uploads, unless a signal ended the command, and adds
// the remote's part to the run's summary.
func (c *Cache) flushRemote(status int) {
	if c.opts.Remote == nil {
		return
	}
	var uploaded int
	var trouble error
	if !slices.Contains([]syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGKILL, syscall.SIGTERM}, syscall.Signal(status-128)) {
		uploaded, trouble = c.opts.Remote.Flush()
	}
	if refused := c.shared.refused.Load(); refused != nil {
		trouble = *refused
	}
	if trouble != nil {
		c.note("warning: " + trouble.Error())
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.run.RemoteHits, c.run.Uploaded = int(c.shared.hits.Load()), uploaded
}
