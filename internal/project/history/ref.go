package history

import (
	"context"
	"path"
	"path/filepath"
	"slices"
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

// resolve parses BRANCH, @COMMIT or @COMMIT$WORKSPACE.
func (p *Project) resolve(text string) (ref, error) {
	rest, isCommit := strings.CutPrefix(text, "@")
	if !isCommit {
		head, err := p.head(text)
		if err == nil && head == "" {
			err = errcode.New(errcode.NotFound, "there is no branch %q; `vrift branch` lists the branches, and a commit starts with @", text)
		}
		return ref{commit: head, branch: text}, err
	}
	commit, name, inWorkspace := strings.Cut(rest, "$")
	id, err := ulid.ParseStrict(commit)
	if err != nil {
		return ref{}, errcode.New(InvalidRef,
			"%.80q is not a commit; give all 26 characters that `vrift log` shows, and quote a $ for the shell", text)
	}
	r := ref{commit: catalog.CommitID(id.String())}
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

// findWorkspace looks in the project for a workspace with that ID or name.
func (p *Project) findWorkspace(name string) (registry.Record, error) {
	all, err := p.registry.Subtree(p.source.ID)
	all = slices.DeleteFunc(all, func(ws registry.Record) bool {
		return !strings.EqualFold(ws.ID, name) && filepath.Base(ws.Path) != name
	})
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
