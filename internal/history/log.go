package history

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/records"
)

// Commit describes a published state.
type Commit struct {
	Commit    string            `json:"commit"`
	Parent    string            `json:"parent,omitempty"` // empty for a first commit
	Branch    string            `json:"branch"`           // that it was published on
	Message   string            `json:"message"`
	Author    string            `json:"author"`
	Time      time.Time         `json:"time"`
	Workspace records.Workspace `json:"workspace"`
	Files     cas.Digest        `json:"files"`   // the tree of the workspace's files
	Virtual   cas.Digest        `json:"virtual"` // the tree of /vrift
}

// Log returns up to limit commits, or all for 0, from a reference backwards.
// An empty reference means the workspace's branch.
func (p *Project) Log(reference string, limit int) ([]Commit, error) {
	b, err := p.baseOf(p.here)
	if err != nil {
		return nil, err
	}
	r, err := p.resolve(cmp.Or(reference, b.Branch))
	if err != nil {
		return nil, err
	}
	return p.ancestry(r.commit, limit)
}

func (p *Project) ancestry(head catalog.CommitID, limit int) ([]Commit, error) {
	result, err := p.db.Scope([]catalog.ChunkID{catalog.CommitsRoot},
		catalog.ScopeOptions{At: head, Limit: limit, Include: catalog.Includes{Chunks: true, Body: true}})
	commits := []Commit{}
	for _, chunk := range result.Chunks {
		id := catalog.CommitID(chunk.ID)
		if id == catalog.Root {
			break
		}
		var body struct {
			Parent    catalog.CommitID `json:"parent_id"`
			Timestamp time.Time
			Message   string
		}
		c, err := p.load(id)
		if err = cmp.Or(err, json.Unmarshal(chunk.Body, &body)); err != nil {
			return nil, err
		}
		commit := Commit{
			Commit: commitRef(id), Branch: c.Branch, Message: body.Message, Author: c.Author, Time: body.Timestamp,
			Workspace: c.Workspace, Files: c.State.Files.Digest, Virtual: c.State.Virtual.Digest,
		}
		if body.Parent != catalog.Root {
			commit.Parent = commitRef(body.Parent)
		}
		commits = append(commits, commit)
	}
	return commits, err
}

// lineage returns the IDs from head back to the empty first commit.
func (p *Project) lineage(head catalog.CommitID) ([]catalog.CommitID, error) {
	result, err := p.db.Scope([]catalog.ChunkID{catalog.CommitsRoot}, catalog.ScopeOptions{At: head, Include: catalog.Includes{Chunks: true}})
	ids := make([]catalog.CommitID, len(result.Chunks))
	for i, chunk := range result.Chunks {
		ids[i] = catalog.CommitID(chunk.ID)
	}
	return ids, err
}

// lacks reports whether id is known not to be head or one of its ancestors.
func (p *Project) lacks(head, id catalog.CommitID) bool {
	ids, err := p.lineage(head)
	return err == nil && !slices.Contains(ids, id)
}
