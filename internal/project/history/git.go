package history

import (
	"cmp"
	"context"
	"slices"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/snapshot"
)

// GitState is where a workspace's Git repository stood when it was published.
type GitState struct {
	Git      string `json:"git_commit,omitempty"` // HEAD
	GitDirty bool   `json:"git_dirty,omitempty"`  // there were uncommitted changes, or may have been
}

// gitStateOf returns the zero value for a workspace without Git. A checkout is one,
// even inside a work tree.
func gitStateOf(ctx context.Context, ws registry.Record) GitState {
	head := gitrepo.Commit(ctx, ws.Path, "HEAD")
	if head == "" || isCheckout(ws) {
		return GitState{}
	}
	top, _ := git.Top(ws.Path)
	changed, err := gitrepo.Uncommitted(ctx, top)
	return GitState{head, err != nil || len(changed) > 0}
}

// isNewSource reports whether publishing the files of base again would make them
// the built state of another Git commit.
func (p *Project) isNewSource(source GitState, base catalog.CommitID) bool {
	c, err := p.load(base)
	return err == nil && source.Git != "" && !source.GitDirty && source != c.GitState
}

// gitView asks Git about a workspace. For a checkout, the source root tells what is tracked.
func (p *Project) gitView(ctx context.Context, ws registry.Record) (v snapshot.GitView) {
	if isCheckout(ws) {
		ws = p.source
	} else if top, _ := git.Top(ws.Path); top == ws.Path {
		v.Ignored, _ = gitrepo.Ignored(ctx, ws.Path)
	}
	v.Tracked, _ = gitrepo.Tracked(ctx, ws.Path)
	slices.Sort(v.Tracked)
	return v
}

func isID(text string) bool {
	_, err := ulid.ParseStrict(text)
	return err == nil
}

// findCommit returns the commit that text stands for, or "": its ID or the start of
// that, or else the Git commit that it was published at, by any of Git's names.
func (p *Project) findCommit(text string) (catalog.CommitID, error) {
	if id, err := ulid.ParseStrict(text); err == nil {
		return catalog.CommitID(id.String()), nil
	}
	// A Git commit that was made in another fork may be unknown here.
	here := gitrepo.Commit(context.Background(), p.here.Path, text)
	if isCheckout(p.here) {
		here = gitrepo.Commit(context.Background(), p.source.Path, text)
	}
	var byID []catalog.CommitID
	byGit := map[catalog.CommitID]GitState{}
	err := p.db.Versions(stateChunk, func(id catalog.CommitID, body []byte) {
		var c published
		if registry.Abbreviates(text, string(id)) {
			byID = append(byID, id)
		} else if decode("", body, &c) == nil && registry.Abbreviates(cmp.Or(here, text), c.Git) {
			byGit[id] = c.GitState
		}
	})
	switch {
	case err != nil:
		return "", err
	case len(byID) > 1:
		return "", errcode.New(InvalidRef, "%q could be @%s or @%s; give more of the ID", text, byID[0], byID[1])
	case len(byID) == 1:
		return byID[0], nil
	case len(byGit) > 0:
		return p.bestState(text, byGit)
	case here != "":
		return "", errcode.New(errcode.NotFound, "nothing was published at the Git commit %.10s (%s); build it and run `vrift publish`", here, text)
	}
	return "", nil
}

// bestState picks the latest state of one Git commit, without uncommitted changes if it can.
func (p *Project) bestState(text string, states map[catalog.CommitID]GitState) (best catalog.CommitID, err error) {
	for id, s := range states {
		switch b := states[best]; {
		case best != "" && s.Git != b.Git:
			return "", errcode.New(InvalidRef, "%q could be the Git commit %.40q or %.40q; give more of the ID", text, b.Git, s.Git)
		case best == "", b.GitDirty && !s.GitDirty, b.GitDirty == s.GitDirty && id > best:
			best = id
		}
	}
	if states[best].GitDirty {
		p.notice("warning: %s was published only with uncommitted changes, last as @%s", text, best)
	}
	return best, nil
}
