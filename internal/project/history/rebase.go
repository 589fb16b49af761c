package history

import (
	"cmp"
	"context"
	"strings"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"

	"github.com/vrift/vrift/internal/project/snapshot"
)

// Rebased is the result of Rebase.
type Rebased struct {
	Branch string `json:"branch"`
	From   string `json:"from"` // the former base
	Base   string `json:"base"`
	// Conflicts lists the paths that both sides changed, also with the error Conflict.
	Conflicts []string `json:"conflicts"`
	// Backup is the branch that holds the workspace as it was, if --keep theirs overwrote any of it.
	Backup string `json:"backup,omitempty"`
}

// Rebase puts the workspace's changes on top of a reference, or if that is
// empty, of its branch's head. Unless there is a winner, a conflict stops it
// before anything has changed.
func (p *Project) Rebase(ctx context.Context, onto string, winner snapshot.Side) (Rebased, error) {
	if winner != snapshot.Neither && winner != snapshot.Mine && winner != snapshot.Theirs {
		return Rebased{}, errcode.New(errcode.Usage, "--keep takes %q or %q", snapshot.Mine, snapshot.Theirs)
	}
	s, err := p.enterHere()
	if err != nil {
		return Rebased{}, err
	}
	defer s.close()
	r, err := p.resolveOr(onto, s.base.Branch)
	switch {
	case err != nil:
		return Rebased{}, err
	case r.workspace != nil:
		return Rebased{}, errcode.New(InvalidRef, "a workspace cannot be a base; publish it first")
	case r.commit == catalog.Root && s.base.Commit != catalog.Root:
		return Rebased{}, errcode.New(InvalidRef, "nothing has been published on %s, so rebasing on it would delete every file", cmp.Or(onto, s.base.Branch))
	}
	next := base{Branch: cmp.Or(r.branch, s.base.Branch), Commit: r.commit, State: s.base.State}
	result := Rebased{Branch: next.Branch, From: commitRef(s.base.Commit), Base: commitRef(next.Commit), Conflicts: []string{}}
	if next.Commit != s.base.Commit {
		c, err := p.load(next.Commit)
		if err == nil {
			next.State, err = p.localize(ctx, c.State, s.Root)
		}
		if err == nil {
			err = p.replay(ctx, s, next.State, winner, &result)
		}
		if err != nil {
			return result, err
		}
		if p.lacks(next.Commit, s.base.Commit) {
			p.notice("%s lacks %s, so the work published there has left this workspace; `vrift rebase %[2]s` brings it back", result.Base, result.From)
		}
	}
	return result, p.setBase(s.Root, next)
}

func (p *Project) replay(ctx context.Context, s *session, theirs builtState, winner snapshot.Side, result *Rebased) error {
	began := fileClock()
	before, now, err := p.scanWhole(ctx, s)
	if err != nil {
		return err
	}
	merge, err := snapshot.PlanMerge(before, now, theirs.tree(p.store), winner, isCheckout(s.record), p.gitView(ctx, s.record))
	if err != nil {
		return err
	}
	if result.Conflicts = append(result.Conflicts, merge.Conflicts...); len(merge.Conflicts) > 0 {
		if winner == snapshot.Neither {
			return conflict(s, *result)
		}
		if winner == snapshot.Theirs {
			if result.Backup, err = p.backUp(ctx, s, before, now, began, result.Base); err != nil {
				return err
			}
		}
		p.notice("conflicts settled by keeping %s: %s", winner, ui.List(merge.Conflicts, 10))
	}
	if len(merge.Kept) > 0 {
		p.notice("kept as they are here, being build outputs or left out of commits: %s", ui.List(merge.Kept, 5))
	}
	meter := ui.StartMeter("updating")
	defer meter.Stop()
	return s.Apply(ctx, merge, meter)
}

func conflict(s *session, r Rebased) error {
	const shown = 100
	var list strings.Builder
	for _, path := range r.Conflicts[:min(len(r.Conflicts), shown)] {
		list.WriteString("  " + snapshot.Quote(path) + "\n")
	}
	if len(r.Conflicts) > shown {
		list.WriteString("  and more, which --json lists\n")
	}
	if s.base.Commit == catalog.Root {
		list.WriteString("This workspace is older than the first commit, so every path that differs is a conflict.\n")
	}
	return errcode.New(Conflict, "both this workspace and %s have changed:\n%s"+
		"Nothing was touched. See theirs with `vrift cat %[1]s/PATH`, merge by hand and run `vrift rebase --keep mine`; "+
		"or take theirs with `--keep theirs`, which saves yours on a new branch", r.Base, list.String())
}
