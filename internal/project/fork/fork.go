// Package fork fills a directory with an independent, built copy of a workspace.
//
// Sources and outputs become real files. The virtual tree and the toolchain's bulk
// are inherited by reference, and in a virtual fork large generated directories
// are stored once and bound. Outputs are captured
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
	Virtual  bool // bind large generated directories, and keep the parent's bindings
	Hydrate  bool // make no bindings, whatever else is set
	RealBulk bool // make none for bulk
	Progress *ui.Meter
}

// Result is what the user should know of a new fork.
type Result struct {
	Bindings []string // relative to the fork; bulk is not listed
	Notices  []string
}

type job struct {
	Options
	move   relocate.Move
	began  int64 // by the clock that stamps files
	pool   *parallel.Pool
	copier fileio.Copier
	notes  notes

	plan   plan
	report relocate.Report
}

// Make fills o.Dir. After an error, the caller deletes it.
func Make(ctx context.Context, o Options) (Result, error) {
	var now unix.Timespec
	if err := errors.Join(unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now), os.Chmod(o.Dir, 0o700)); err != nil {
		return Result{}, err
	}
	j := &job{
		Options: o, move: relocate.NewMove(o.Path, append([]string{o.From}, o.Aliases...)...),
		began: now.Nano(), pool: parallel.New(ctx),
	}
	defer j.pool.Stop(nil)
	v := &virtual{job: j, batch: o.Store.NewBatch()}
	defer v.batch.Discard()

	err := both(func() error { return both(v.loadIndex, v.snapshotParent) }, func() error { return j.makePlan(ctx) })
	if err == nil {
		if v.gatherAnchors(); len(j.plan.stored) == 0 { // or else most files are still unknown
			j.Progress.Expect(len(j.plan.files))
		}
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
	err := v.capture()
	if err == nil {
		err = j.copyFiles(output)
	}
	if err == nil {
		err = v.drawConsequences()
	}
	if err != nil {
		return err
	}
	return both(func() error { return v.install(ctx) }, func() error { return j.copyFiles(source) })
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
