package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/tree"
)

// Diverged is the code of a pull onto a branch that has commits of its own.
const Diverged errcode.Code = "diverged"

// maxPulled bounds a pull from a remote that invents commits without end.
const maxPulled = 100_000

// PullOptions are the arguments of Pull.
type PullOptions struct {
	Ref     string // a branch of the remote, or @COMMIT; by default the workspace's branch
	As      string // the local branch; by default that of Ref, and none for a commit
	Project string // as for Push
	// Reset lets the branch drop commits that the remote lacks.
	Reset bool
}

// Pull fetches commits from the remote, and moves a local branch forwards. It
// changes none of the workspace's files.
func (p *Project) Pull(ctx context.Context, o PullOptions) (Exchange, error) {
	b, err := p.baseOf(p.here)
	if err != nil {
		return Exchange{}, err
	}
	x, err := p.newExchange(ctx, o.Project, "pulling")
	if err != nil {
		return Exchange{}, err
	}
	defer x.close()
	ref := cmp.Or(o.Ref, b.Branch)
	head, err := x.resolveRemote(ctx, ref)
	if err != nil {
		return x.result, err
	}
	if x.result.Head, x.result.Branch = commitRef(head), o.As; o.As == "" && !strings.HasPrefix(ref, "@") {
		x.result.Branch = ref
	}
	if err = x.fetchCommits(ctx, head); err == nil && x.result.Branch != "" {
		err = x.advance(ctx, x.result.Branch, head, o.Reset)
	}
	return x.result, cmp.Or(err, p.db.Sync())
}

func (x *exchange) resolveRemote(ctx context.Context, ref string) (catalog.CommitID, error) {
	if text, ok := strings.CutPrefix(ref, "@"); ok {
		id := catalog.CommitID(strings.ToUpper(text))
		if !isCommitID(id) {
			return "", errcode.New(InvalidRef, "%.80q is not a commit; give all 26 characters that `vrift push` shows", ref)
		}
		return id, nil
	}
	head, _, err := x.remoteHead(ctx, ref)
	if err == nil && head == "" {
		err = errcode.New(errcode.NotFound, "the remote %s has no branch %s of the project %q; push it first, or name the project with --project",
			x.result.Remote, ref, x.result.Project)
	}
	return head, err
}

// fetchCommits brings in what leads to head, the oldest first, so that a pull
// that is cut short keeps what it has.
func (x *exchange) fetchCommits(ctx context.Context, head catalog.CommitID) error {
	var todo []wholeCommit
	for id := head; ; id = todo[len(todo)-1].Parent {
		if known, err := x.load(id); err == nil {
			if len(todo) > 0 {
				x.assume(ctx, known.State)
			}
			break
		} else if errcode.Of(err) != errcode.NotFound {
			return err
		}
		if len(todo) == maxPulled {
			return errcode.New(errcode.Damaged, "@%s has more than %d new ancestors, which is the limit; pull an older commit first", head, maxPulled)
		}
		c, err := x.readCommit(ctx, id)
		if err != nil {
			return err
		}
		todo = append(todo, c)
	}
	remover := tree.NewSetIDRemover(x.store)
	for _, c := range slices.Backward(todo) {
		err := x.move(ctx, c.Content.State, x.client.Fetch)
		if code := errcode.Of(err); code == errcode.NotFound {
			return fmt.Errorf("%w; run `vrift push --recheck` where @%s was published", err, c.ID)
		}
		if err == nil {
			err = x.removeSetID(remover, &c)
		}
		if err == nil {
			err = x.adopt(c)
		}
		if err != nil {
			return err
		}
		x.result.Commits++
	}
	return nil
}

func (x *exchange) readCommit(ctx context.Context, id catalog.CommitID) (c wholeCommit, err error) {
	doc, err := x.client.Read(ctx, commitDocument(id))
	if err != nil {
		return c, err
	}
	if doc.Data == nil {
		return c, errcode.New(errcode.NotFound, "the remote %s has no commit @%s; run `vrift push --recheck` where it was published", x.result.Remote, id)
	}
	what := "the remote's commit @" + string(id)
	if err := decode(what, doc.Data, &c); err != nil {
		return c, err
	}
	if c.Content.Version > formatVersion {
		return c, errcode.Newer(what, c.Content.Version, formatVersion)
	}
	isInvalid := func(dir string) bool { return !path.IsAbs(dir) || path.Clean(dir) != dir || dir == "/" }
	if c.ID != id || !isCommitID(c.Parent) || c.Parent >= id || len(c.Message) > maxMessageBytes || c.Content.Version < 1 ||
		checkBranchName(c.Content.Branch) != nil || slices.ContainsFunc(c.Content.State.spellings(), isInvalid) {
		return c, errcode.New(errcode.Damaged, "%s is damaged", what)
	}
	c.Content.Author = ui.Printable(c.Content.Author)
	return c, nil
}

// removeSetID takes the set-ID bits out of a commit before it is recorded, so
// that no later use of the commit can give them to this user's files.
func (x *exchange) removeSetID(remover *tree.SetIDRemover, c *wholeCommit) error {
	changed := false
	for _, top := range []*root{&c.Content.State.Files, &c.Content.State.Virtual} {
		e, err := remover.Remove(top.entry())
		if err != nil {
			return err
		}
		changed, *top = changed || e != top.entry(), rootOf(e)
	}
	if changed && commitRef(c.ID) == x.result.Head {
		x.notice("the set-user-ID and set-group-ID bits in @%s were left out, as in all that is pulled", c.ID)
	}
	return nil
}

// adopt records a commit whose objects are all in the store.
func (x *exchange) adopt(c wholeCommit) error {
	err := x.db.Import(catalog.Commit{ID: c.ID, Parent: c.Parent, Timestamp: c.Time, DispatchID: c.Content.Workspace.ID},
		catalog.Declaration{Chunks: []catalog.ChunkDeclaration{{ID: stateChunk, Body: encode(c.Content)}}, Message: c.Message})
	if err != nil {
		return fmt.Errorf("the remote's commit @%s: %w", c.ID, err)
	}
	x.pin(x.source.Path, c.Content.State)
	if err := x.record(c); err != nil {
		x.notice("warning: `vrift query` may miss the commit @%s: %v", c.ID, err)
	}
	return nil
}

// advance moves a local branch to theirs.
func (x *exchange) advance(ctx context.Context, name string, theirs catalog.CommitID, reset bool) error {
	ours, err := x.head(name)
	if err != nil {
		return err
	}
	if ours == "" {
		_, err := x.CreateBranch(name, commitRef(theirs))
		return err
	}
	if ours != catalog.Root {
		x.result.From = commitRef(ours)
	}
	ourLineage, ourErr := x.lineage(ours, 0)
	theirLineage, theirErr := x.lineage(theirs, 0)
	if err := errors.Join(ourErr, theirErr); err != nil {
		return err
	}
	// IDs descend along a lineage, and every one ends in the same first commit.
	own := slices.IndexFunc(ourLineage, func(id catalog.CommitID) bool {
		_, shared := slices.BinarySearchFunc(theirLineage, id, func(a, b catalog.CommitID) int { return cmp.Compare(b, a) })
		return shared
	})
	switch {
	case ours == theirs:
		return nil
	case ourLineage[own] == theirs && !reset:
		x.notice("%s is ahead of the remote's @%s; `vrift push` sends the rest", name, theirs)
		x.result.Head = commitRef(ours)
		return nil
	case own > 0 && !reset:
		return errcode.New(Diverged, "%s and the remote's @%s each have commits that the other lacks, so the branch was left as it is. "+
			"To put this workspace's work on top, pull with --reset, run `vrift rebase` and publish again; to keep both, pull --as another branch", name, theirs)
	}
	if err := x.checkUnprotected(name, "pull --as another, or run `vrift branch --unprotect "+name+"`"); err != nil {
		return err
	}
	if own > 0 {
		if err := x.unpublish(ctx, name, ourLineage[:own], ourLineage[own]); err != nil {
			return err
		}
	}
	if err = x.db.MoveBranch(name, ours, theirs); errors.Is(err, catalog.ErrHeadMoved) {
		return errcode.New(Diverged, "something was published on %s during the pull; pull again", name)
	} else if err == nil && own > 0 {
		x.notice("%s no longer leads to @%s, which stays readable by that name", name, ours)
	}
	return err
}

// unpublish sets the base of each of the user's workspaces that rests on a
// dropped commit back to the common one. That commit's work then counts as the
// workspace's own changes, which a rebase keeps.
func (x *exchange) unpublish(ctx context.Context, branch string, dropped []catalog.CommitID, common catalog.CommitID) error {
	all, err := x.registry.Subtree(x.source.ID)
	if err != nil {
		return err
	}
	c, err := x.load(common)
	if err != nil {
		return err
	}
	for _, ws := range all {
		if b, err := readBase(ws.Path); err != nil || b.Branch != branch || !slices.Contains(dropped, b.Commit) {
			continue
		}
		s, err := x.enter(ws)
		if err != nil {
			return err
		}
		next := base{Branch: branch, Commit: common}
		if common != catalog.Root {
			next.State, err = x.localize(ctx, c.State, ws.Path)
		}
		if err == nil {
			err = x.setBase(ws.Path, next)
		}
		if s.close(); err != nil {
			return err
		}
	}
	return nil
}
