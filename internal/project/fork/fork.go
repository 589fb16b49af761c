// Package fork fills a directory with an independent, built copy of a workspace.
//
// Sources become real files. The virtual tree is inherited by reference, and
// large generated directories are stored once and bound. Outputs are captured
// before sources: if the parent is edited and rebuilt meanwhile, the fork may
// get an old output with a new source, which a build notices, but never the
// reverse.
package fork

import (
	"context"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/relocate"
)

// Options describes one fork.
type Options struct {
	From     string   // the parent's root
	Aliases  []string // other paths of it, through symbolic links
	Dir      string   // the empty directory to fill
	Path     string   // where Dir will be moved to
	Private  []string // directories of vrift's own, which may lie inside the parent
	Store    *cas.Store
	Settings config.Fork
	Hydrate  bool // make no bindings
	Progress *ui.Meter
}

// Result is what the user should know of a new fork.
type Result struct {
	Bindings []string // relative to the fork
	Notices  []string
}

type job struct {
	Options
	move   relocate.Move
	began  int64 // by the clock that stamps files
	pool   *parallel.Pool
	copier fileio.Copier
	notes  notes

	plan     plan
	hydrated map[string]bool // what goes through the store, and is then made real
}

// Make fills o.Dir. After an error, the caller deletes it.
func Make(ctx context.Context, o Options) (Result, error) {
	var now unix.Timespec
	if err := errors.Join(unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now), os.Chmod(o.Dir, 0o700)); err != nil {
		return Result{}, err
	}
	j := &job{
		Options: o, move: relocate.NewMove(o.Path, append([]string{o.From}, o.Aliases...)...),
		began: now.Nano(), pool: parallel.New(ctx), hydrated: map[string]bool{},
	}
	defer j.pool.Stop(nil)
	v := &virtual{job: j, batch: o.Store.NewBatch()}
	defer v.batch.Discard()

	err := both(func() error { return both(v.loadIndex, v.snapshotParent) }, func() error { return j.makePlan(ctx) })
	if err == nil {
		err = j.makeDirectories()
	}
	if err == nil {
		err = both(func() error { return j.cloneRepositories(ctx) }, func() error { return j.fill(ctx, v) })
	}
	if err == nil {
		err = j.finishDirectories()
	}
	if err != nil {
		return Result{}, err
	}
	j.notes.add(bound, v.bindings...)
	return Result{Bindings: v.bindings, Notices: j.notes.lines()}, nil
}

func (j *job) fill(ctx context.Context, v *virtual) error {
	if err := v.capture(); err != nil {
		return err
	}
	outputs := []role{output, deliverable}
	if v.relink {
		outputs = []role{output}
	}
	return both(func() error { return v.install(ctx) }, func() error {
		if err := j.copyFiles(outputs...); err != nil {
			return err
		}
		return j.copyFiles(source)
	})
}

// both runs two steps at once, and returns the first one's error before the second's.
func both(first, second func() error) error {
	done := make(chan error, 1)
	go func() { done <- first() }()
	err := second()
	if firstErr := <-done; firstErr != nil {
		return firstErr
	}
	return err
}
