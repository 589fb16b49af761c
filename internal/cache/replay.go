package cache

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// replay produces the effects of a valid entry, or says why it cannot.
func (j *job) replay(e *entry.Entry) (*observe.Result, *runlog.Cause) {
	if j.tool.Shares && j.sharers > 0 {
		return nil, runlog.Because(runlog.ReplayFailed, "another instance was updating the files that they share")
	}
	defer j.opts.Store.Hold()()
	for _, o := range e.Outputs {
		if o.IsFile() && !j.opts.Store.Keep(o.Digest, o.Size) {
			return nil, runlog.Because(runlog.EntryDamaged, "the stored copy of %s is missing or damaged", o.Path)
		}
	}
	bulk := j.bulkOf(e, func(file string) bool {
		info, err := j.prober.Look(file)
		return err == nil && !info.Virtual
	})
	if j.outer != nil {
		j.tellOuterOfReplay(e)
	}
	var referenced int64
	var files []string
	for i, o := range e.Outputs {
		if j.outer == nil {
			j.claims.Spoil(o.Path)
		}
		if files = append(files, o.Path); !bulk.has(o.Path) {
			if err := j.produce(o, e.Aliases); err != nil {
				return j.giveUp(e, e.Outputs[:i], fmt.Errorf("%s: %w", o.Path, err))
			}
		}
		if info, _ := j.prober.Look(o.Path); o.IsFile() && (bulk.has(o.Path) || info.Virtual) {
			referenced += o.Size
		}
	}
	if bulk.files != nil {
		if err := j.bind(bulk); err != nil {
			return j.giveUp(e, e.Outputs, err)
		}
	}
	if slices.ContainsFunc(e.Conditions, func(c entry.Condition) bool { return strings.HasPrefix(c.Name, onCheckout) }) {
		j.noteBaked(files)
	}
	// A directory gets its mode last, since that may forbid writing to it.
	for _, o := range slices.Backward(e.Outputs) {
		if o.Mode&unix.S_IFMT == unix.S_IFDIR {
			if err := j.opts.View.Chmod(o.Path, o.Mode&0o7777); err != nil {
				return j.giveUp(e, e.Outputs, fmt.Errorf("%s: %w", o.Path, err))
			}
		}
	}
	if j.stdin != nil {
		j.stdin.Consume(e.Consumed)
	}

	p := j.process(runlog.Hit, e.Result, e)
	p.SavedSeconds, p.SavedBytes = max(0, e.Duration.Seconds()-p.Seconds), referenced
	if j.log(p, nil); j.tool.Test {
		return j.markReplayed(e), nil
	}
	return &e.Result, nil
}

func (j *job) produce(o entry.Output, aliases []string) error {
	if err := fault.At("replay.output"); err != nil {
		return err
	}
	view := j.opts.View
	switch o.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		return j.install(o, aliases)
	case unix.S_IFLNK:
		return view.Symlink(o.Target, o.Path)
	case unix.S_IFDIR:
		return unless(view.Mkdir(o.Path, o.Mode&0o777|0o700), unix.EEXIST)
	}
	return unless(view.Remove(o.Path), unix.ENOENT)
}

func unless(err, expected error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}

// giveUp ends a replay that has produced only the outputs done. The real
// command can take over, unless it would now find its inputs changed.
func (j *job) giveUp(e *entry.Entry, done []entry.Output, err error) (*observe.Result, *runlog.Cause) {
	cause := runlog.Because(runlog.ReplayFailed, "replay failed: %v", err)
	if j.outer != nil {
		j.outer.files.Refuse(cause)
	}
	read := map[string]bool{}
	for _, in := range e.Inputs {
		read[in.Path] = in.Facets&entry.Content != 0 && in.Digest != cas.Digest{}
	}
	if !slices.ContainsFunc(done, func(o entry.Output) bool { return read[o.Path] }) {
		return nil, cause
	}
	stream := uint8(2)
	if j.Merged {
		stream = 1
	}
	result := observe.Result{
		Status: 1 << 8,
		Output: []observe.Chunk{{Stream: stream, Data: fmt.Appendf(nil, "vrift: %s\n", cause.Detail)}},
	}
	j.log(j.process(runlog.NotCached, result, nil), cause)
	return &result, nil
}
