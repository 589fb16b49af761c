package history

import (
	"context"
	"path"
	"strings"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/snapshot"
)

// ref is a resolved reference: a commit, or a workspace on top of one.
type ref struct {
	commit    catalog.CommitID
	branch    string           // if it was given by that name
	workspace *registry.Record // for @COMMIT$WORKSPACE
}

func commitRef(id catalog.CommitID) string { return "@" + string(id) }

// resolve parses BRANCH, COMMIT or COMMIT$WORKSPACE, where COMMIT is as for
// findCommit. With an @ before it, a name is no branch's.
func (p *Project) resolve(text string) (ref, error) {
	rest, isCommit := strings.CutPrefix(text, "@")
	if !isCommit {
		if head, err := p.head(text); err != nil || head != "" {
			return ref{commit: head, branch: text}, err
		}
	}
	commit, name, inWorkspace := strings.Cut(rest, "$")
	id, err := p.findCommit(commit)
	switch {
	case err != nil:
		return ref{}, err
	case id == "" && !isCommit:
		return ref{}, noBranch(text)
	case id == "" && len(commit) >= registry.MinPrefix && len(commit) < ulid.EncodedSize && isID(commit+strings.Repeat("0", ulid.EncodedSize-len(commit))):
		return ref{}, errcode.New(errcode.NotFound, "no commit's ID starts with %s; `vrift log` lists the commits", commit)
	case id == "":
		return ref{}, errcode.New(InvalidRef,
			"%.80q is not a commit; give at least %d characters of an ID that `vrift log` shows, and quote a $ for the shell", text, registry.MinPrefix)
	}
	r := ref{commit: id}
	if _, err := p.load(r.commit); err != nil || !inWorkspace {
		return r, err
	}
	ws, err := p.findWorkspace(name)
	if err != nil {
		return r, err
	}
	b, err := p.baseOf(ws)
	if err == nil && b.Commit != r.commit {
		err = errcode.New(errcode.NotFound, "the workspace %s is not on that commit; it is now @%s$%s", ws.Path, b.Commit, ws.ID)
	}
	r.workspace = &ws
	return r, err
}

// resolveOr is resolve, with a branch for an empty text. If that branch has been
// deleted, Git's of the same name does not take its place.
func (p *Project) resolveOr(text, branch string) (ref, error) {
	if text != "" {
		return p.resolve(text)
	}
	head, err := p.head(branch)
	if err == nil && head == "" {
		err = noBranch(branch)
	}
	return ref{commit: head, branch: branch}, err
}

func noBranch(name string) error {
	return errcode.New(errcode.NotFound, "there is no branch %q, nor such a commit; `vrift branch` and `vrift log` list them", name)
}

// findWorkspace looks in the project for a workspace with that ID or name.
func (p *Project) findWorkspace(name string) (registry.Record, error) {
	all, err := p.registry.Subtree(p.source.ID)
	all = registry.Called(name, all)
	switch {
	case err != nil:
		return registry.Record{}, err
	case len(all) == 0:
		return registry.Record{}, errcode.New(errcode.NotFound, "the project has no workspace %q; `vrift list --tree` shows them", name)
	case len(all) > 1:
		return registry.Record{}, errcode.New(InvalidRef, "%q could be %s or %s; give its ID", name, all[0].Path, all[1].Path)
	}
	return all[0], nil
}

// view returns the tree that a reference shows.
func (p *Project) view(ctx context.Context, text string) (*snapshot.Tree, error) {
	r, err := p.resolve(text)
	if err != nil {
		return nil, err
	}
	if r.workspace == nil {
		c, err := p.load(r.commit)
		return c.State.tree(p.store), err
	}
	s, err := p.enter(*r.workspace)
	if err != nil {
		return nil, err
	}
	defer s.close()
	_, now, err := s.scan(ctx)
	return now, err
}

// splitPath splits REF/PATH. A branch's name may have slashes, but never
// starts with another's.
func (p *Project) splitPath(text string) (reference, at string, err error) {
	reference, at, _ = strings.Cut(text, "/")
	if !strings.HasPrefix(text, "@") {
		var heads map[string]catalog.CommitID
		heads, err = p.heads()
		for name := range heads {
			if strings.HasPrefix(text+"/", name+"/") {
				reference, at = name, strings.TrimPrefix(text[len(name):], "/")
			}
		}
	}
	return reference, path.Clean(at), err
}
