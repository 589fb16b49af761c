package history

import (
	"context"
	"errors"
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/vfs/ledger"

	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/project/snapshot"
	"github.com/vrift/vrift/internal/store/tree"
)

// fileClock returns the time that the kernel would give a file written now.
func fileClock() int64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now) // every kernel has this clock
	return now.Nano()
}

// save stores a tree whose scan started at began. It also finds the files that
// hold the workspace's path, so that a checkout need not search for them.
func (s *session) save(ctx context.Context, before, now *snapshot.Tree, began int64) (builtState, error) {
	meter := ui.StartMeter("storing")
	defer meter.Stop()
	saved, sameOrigin := builtState{Rules: s.Rules.Fingerprint, Origin: s.Root, Aliases: relocate.Aliases(s.Root, "")}, s.base.State.Origin == s.Root
	if sameOrigin {
		saved.Aliases = slices.Compact(slices.Sorted(slices.Values(append(saved.Aliases, s.base.State.Aliases...))))
	}
	saved.Bulk, saved.Surveyed = now.Bulk, relocate.Rules
	// The search needs some destination, but not the true one.
	survey := &relocate.Survey{Move: saved.moveTo(s.Root + "-moved"), Store: s.Store, Pool: parallel.New(ctx), Began: began}
	defer survey.Pool.Stop(nil)
	if err := now.Write(ctx, before, meter, survey.Saw); err != nil {
		return builtState{}, err
	}
	if sameOrigin && s.base.State.Surveyed == relocate.Rules {
		earlier, err := tops(before)
		if err != nil {
			return builtState{}, err
		}
		survey.Earlier = relocate.NewFindings(s.base.State.spellings()...)
		survey.Earlier.Files = s.base.State.Baked.list()
		for name, e := range earlier {
			survey.Earlier.Trees[name] = e.Digest
		}
	}
	trees, err := tops(now)
	if err != nil {
		return builtState{}, err
	}
	stale, err := s.belonging(before, now)
	if err != nil {
		return builtState{}, err
	}
	found, young, err := survey.Run(trees)
	saved.Files, saved.Virtual = rootOf(now.Files.Entry), rootOf(now.Virtual.Entry)
	saved.Baked, saved.Young, saved.Stale = pack(found.Files), pack(young), pack(stale)
	return saved, err
}

// belonging returns the outputs that the cache, or the base, knows to belong to the workspace.
func (s *session) belonging(before, now *snapshot.Tree) ([]string, error) {
	dated := func(name string, mtime int64) bool {
		n, _ := now.Lookup(name)
		return n != nil && n.Mtime == mtime
	}
	names, err := relocate.Belonging(s.Root, dated)
	for _, name := range s.base.State.Stale.list() {
		if n, _ := before.Lookup(name); n != nil && s.base.State.Origin == s.Root && dated(name, n.Mtime) {
			names = append(names, name)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), err
}

func (s builtState) moveTo(dir string) relocate.Move {
	return relocate.NewMove(dir, s.spellings()...).WithBulk(s.Bulk)
}

// tops returns the top-level entries of a stored tree, and its virtual tree, by path.
func tops(t *snapshot.Tree) (map[string]tree.Entry, error) {
	children, err := t.Children(t.Files)
	entries := map[string]tree.Entry{snapshot.VirtualRoot: t.Virtual.Entry}
	for _, n := range children {
		entries[n.Name] = n.Entry
	}
	return entries, err
}

// localize returns a state as it must be in the directory dir. Its bulk becomes
// ordinary files with true names. Outputs that hold its origin are rewritten, or
// dropped to be built again, as in a fork.
func (p *Project) localize(ctx context.Context, s builtState, dir string) (builtState, error) {
	moved := s.Origin != dir
	if !moved && len(s.Bulk) == 0 || s.Files.Digest.IsZero() {
		return s, nil
	}
	copied := outputTree{
		relocate.Drafts{Files: tree.NewDraft(p.store, s.Files.entry()), Virtual: tree.NewDraft(p.store, s.Virtual.entry())}, s.tree(p.store),
	}
	files, err := p.toFix(ctx, s, dir)
	if err != nil {
		return builtState{}, err
	}
	for _, u := range s.Bulk {
		if witness, ok := copied.Get(u.Witness); !ok || witness.Mtime != u.Time {
			for _, name := range u.Files {
				copied.Files.Delete(name)
			}
		}
	}
	batch := p.store.NewBatch()
	defer batch.Discard()
	var report relocate.Report
	err = s.moveTo(dir).Apply(p.store, batch, copied.Drafts, copied.outputs(files), &report)
	local := s
	if moved {
		report.Stale(copied.outputs(s.Stale.list())...)
		report.Young(s.Young.list()...)
		err = errors.Join(err, report.Finish(copied))
		local = builtState{Rules: s.Rules, Origin: dir, Surveyed: relocate.Rules}
		local.Baked = pack(slices.Sorted(slices.Values(slices.Concat(report.Rewritten, report.Redelivered))))
	}
	filesRoot, virtualRoot, writeErr := copied.Write(batch)
	if err = errors.Join(err, writeErr); err != nil {
		return builtState{}, err
	}
	local.Files, local.Virtual, local.Bulk = rootOf(filesRoot), rootOf(virtualRoot), nil
	if moved && len(report.Dropped) > 0 {
		p.notice("to be built again, since the path %s is baked in: %s", s.Origin, ui.List(report.Dropped, 5))
	}
	return local, batch.Commit()
}

// toFix returns the files that localize must judge.
func (p *Project) toFix(ctx context.Context, s builtState, dir string) ([]string, error) {
	if s.Origin == dir {
		return slices.DeleteFunc(s.Baked.list(), func(name string) bool {
			return !slices.ContainsFunc(s.Bulk, func(u ledger.Unit) bool { return slices.Contains(u.Files, name) })
		}), nil
	} else if s.Surveyed >= relocate.Rules {
		return s.Baked.list(), nil
	}
	trees, err := tops(s.tree(p.store))
	if err != nil {
		return nil, err
	}
	survey := &relocate.Survey{Move: s.moveTo(dir), Store: p.store, Pool: parallel.New(ctx), Began: math.MaxInt64}
	defer survey.Pool.Stop(nil)
	found, _, err := survey.Run(trees)
	return found.Files, err
}

// outputTree is a state that is being localized. Its sources stay as they are.
type outputTree struct {
	relocate.Drafts
	original *snapshot.Tree
}

func (t outputTree) outputs(names []string) []string {
	return slices.DeleteFunc(names, func(name string) bool { return !t.original.IsOutput(name) })
}

// Delete implements relocate.Tree.
func (t outputTree) Delete(name string) error {
	if !t.original.IsOutput(name) {
		return nil
	}
	return t.Drafts.Delete(name)
}
