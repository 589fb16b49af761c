package history

import (
	"context"
	"errors"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"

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
	// The search needs some destination, but not the true one.
	move := relocate.NewMove(s.Root+"-moved", saved.spellings()...)
	survey := &relocate.Survey{Move: move, Store: s.Store, Pool: parallel.New(ctx), Began: began}
	defer survey.Pool.Stop(nil)
	if err := now.Write(ctx, before, meter, survey.Saw); err != nil {
		return builtState{}, err
	}
	if sameOrigin {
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
	found, young, err := survey.Run(trees)
	saved.Files, saved.Virtual = rootOf(now.Files.Entry), rootOf(now.Virtual.Entry)
	saved.Baked, saved.Young = pack(found.Files), pack(young)
	return saved, err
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

// localize returns a state as it must be in the directory dir. Outputs with its
// origin baked in are rewritten, or dropped to be built again, as in a fork.
func (p *Project) localize(s builtState, dir string) (builtState, error) {
	if s.Origin == dir {
		return s, nil
	}
	move, original := relocate.NewMove(dir, s.spellings()...), s.tree(p.store)
	baked := slices.DeleteFunc(s.Baked.list(), func(at string) bool { return !original.IsOutput(at) })
	batch := p.store.NewBatch()
	defer batch.Discard()
	var rewritten, dropped, crates []string
	fix := func(r root, prefix string) (root, error) {
		files, young := below(prefix, baked), below(prefix, s.Young.list())
		if len(files)+len(young) == 0 {
			return r, nil
		}
		draft := tree.NewDraft(p.store, r.entry())
		report, applyErr := move.Apply(p.store, batch, draft, files, young)
		for _, rel := range report.Rewritten {
			rewritten = append(rewritten, prefix+rel)
		}
		for _, rel := range report.Dropped {
			dropped = append(dropped, prefix+rel)
		}
		crates = append(crates, report.Crates...)
		e, err := draft.Write(batch)
		return rootOf(e), errors.Join(applyErr, err)
	}
	local := builtState{Rules: s.Rules, Origin: dir}
	var filesErr, virtualErr error
	local.Files, filesErr = fix(s.Files, "")
	local.Virtual, virtualErr = fix(s.Virtual, snapshot.VirtualRoot+"/")
	if err := errors.Join(filesErr, virtualErr); err != nil {
		return builtState{}, err
	}
	slices.Sort(rewritten)
	local.Baked = pack(rewritten)
	if again := append(crates, dropped...); len(again) > 0 {
		p.notice("to be built again, since the path %s is baked in (`stable = true` avoids that): %s", s.Origin, ui.List(again, 5))
	}
	return local, batch.Commit()
}

// below returns the paths that start with prefix, without it.
func below(prefix string, all []string) (rels []string) {
	for _, at := range all {
		if rel, ok := strings.CutPrefix(at, prefix); ok && !path.IsAbs(rel) {
			rels = append(rels, rel)
		}
	}
	return rels
}
