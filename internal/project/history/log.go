package history

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/project/buildindex"
)

// Commit describes a published state.
type Commit struct {
	Commit    string               `json:"commit"`
	Parent    string               `json:"parent,omitempty"` // empty for a first commit
	Branch    string               `json:"branch"`           // that it was published on
	Message   string               `json:"message"`
	Author    string               `json:"author"`
	Time      time.Time            `json:"time"`
	Workspace buildindex.Workspace `json:"workspace"`
	Files     cas.Digest           `json:"files"`   // the tree of the workspace's files
	Virtual   cas.Digest           `json:"virtual"` // the tree of /vrift
	GitState
}

// Log returns up to limit commits, or all for 0, from a reference backwards.
// An empty reference means the workspace's branch.
func (p *Project) Log(reference string, limit int) ([]Commit, error) {
	b, err := p.baseOf(p.here)
	if err != nil {
		return nil, err
	}
	r, err := p.resolveOr(reference, b.Branch)
	if err != nil {
		return nil, err
	}
	ids, err := p.lineage(r.commit, limit)
	if err != nil {
		return nil, err
	}
	ids = slices.DeleteFunc(ids, func(id catalog.CommitID) bool { return id == catalog.Root })
	commits := make([]Commit, len(ids))
	for i, id := range ids {
		c, err := p.loadWhole(id)
		if err != nil {
			return nil, err
		}
		commits[i] = Commit{
			Commit: commitRef(id), Branch: c.Content.Branch, Message: c.Message, Author: c.Content.Author, Time: c.Time,
			Workspace: c.Content.Workspace, Files: c.Content.State.Files.Digest, Virtual: c.Content.State.Virtual.Digest,
			GitState: c.Content.GitState,
		}
		if c.Parent != catalog.Root {
			commits[i].Parent = commitRef(c.Parent)
		}
	}
	return commits, nil
}

// wholeCommit is a commit with what the catalog knows of it, as a remote holds it.
type wholeCommit struct {
	Version int              `json:"version"`
	ID      catalog.CommitID `json:"id"`
	Parent  catalog.CommitID `json:"parent"`
	Time    time.Time        `json:"time"`
	Message string           `json:"message"`
	Content published        `json:"content"`
}

func (p *Project) loadWhole(id catalog.CommitID) (wholeCommit, error) {
	content, err := p.load(id)
	if err != nil {
		return wholeCommit{}, err
	}
	chunk, err := p.db.Get(catalog.ChunkID(id), catalog.GetOptions{Include: catalog.Includes{Body: true}})
	if err != nil {
		return wholeCommit{}, err
	}
	var body struct {
		Parent    catalog.CommitID `json:"parent_id"`
		Timestamp time.Time
		Message   string
	}
	err = json.Unmarshal(chunk.Body, &body)
	return wholeCommit{formatVersion, id, body.Parent, body.Timestamp, body.Message, content}, err
}

// record makes a commit one that queries find.
func (p *Project) record(c wholeCommit) error {
	return p.book.AddCommit(c.ID, buildindex.Commit{
		Message: c.Message, Branch: c.Content.Branch, Author: c.Content.Author, Time: c.Time, Workspace: c.Content.Workspace,
	})
}

// lineage returns the IDs from head back to the empty first commit, or up to
// limit of them unless that is 0.
func (p *Project) lineage(head catalog.CommitID, limit int) ([]catalog.CommitID, error) {
	result, err := p.db.Scope([]catalog.ChunkID{catalog.CommitsRoot},
		catalog.ScopeOptions{At: head, Limit: limit, Include: catalog.Includes{Chunks: true}})
	ids := make([]catalog.CommitID, len(result.Chunks))
	for i, chunk := range result.Chunks {
		ids[i] = catalog.CommitID(chunk.ID)
	}
	return ids, err
}

// lacks reports whether id is known not to be head or one of its ancestors.
func (p *Project) lacks(head, id catalog.CommitID) bool {
	ids, err := p.lineage(head, 0)
	return err == nil && !slices.Contains(ids, id)
}
