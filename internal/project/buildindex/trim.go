package buildindex

import (
	"errors"
	"slices"
	"strings"

	"github.com/vrift/vrift/catalog"
)

// DefaultMaxRuns is how many runs a project keeps unless it says otherwise.
const DefaultMaxRuns = 1000

// maxRunBytes bounds the kept runs' records together, however few they are.
const maxRunBytes = 32 << 20

// trim forgets the oldest runs once they exceed a limit, except the labelled
// ones. It goes a tenth below the limits, so that it is seldom needed.
func (b *Book) trim(runs []heldRun) error {
	runs = slices.DeleteFunc(runs, func(r heldRun) bool { return r.labelled })
	beyond := func(count int, bytes int64) int {
		n := max(len(runs)-count, 0)
		for n < len(runs) && runs[len(runs)-1].end-runs[n].end > bytes {
			n++
		}
		return n
	}
	if beyond(b.maxRuns, maxRunBytes) == 0 {
		return nil
	}
	gone := runs[:beyond(b.maxRuns-b.maxRuns/10, maxRunBytes-maxRunBytes/10)]
	var d catalog.Declaration
	for _, run := range gone {
		d.Chunks = append(d.Chunks, catalog.ChunkDeclaration{ID: run.id, Remove: true})
	}
	if err := b.write(d, ""); err != nil {
		return err
	}
	if err := errors.Join(b.dropTexts(d, len(runs)-len(gone)), b.dropEmptyScopes()); err != nil {
		return err
	}
	// What is removed takes space until its removal, too, has been compacted.
	_, err := b.db.Compact(Branch, len(runs)-len(gone))
	return err
}

// dropEmptyScopes forgets the branches, workspaces and programs that no record
// is on any more, unless they have labels.
func (b *Book) dropEmptyScopes() error {
	all, err := b.db.Scope(nil, catalog.ScopeOptions{
		Branch: Branch, Include: catalog.Includes{Chunks: true, Placements: true, Dimensions: true},
	})
	if err != nil {
		return err
	}
	inUse := map[catalog.ChunkID]bool{}
	for _, d := range all.Dimensions {
		inUse[d.ID] = true
	}
	var d catalog.Declaration
	for _, c := range all.Chunks {
		if kind, key := split(c.ID); kind == KindScope && strings.Contains(key, ":") && !inUse[c.ID] && len(c.Placements) == 0 {
			d.Chunks = append(d.Chunks, catalog.ChunkDeclaration{ID: c.ID, Remove: true})
		}
	}
	if len(d.Chunks) == 0 {
		return nil
	}
	// If a scope has gained a record meanwhile, the next trimming will do.
	_, err = b.db.Commit(d, catalog.CommitOptions{Branch: Branch, Parent: all.Head})
	if errors.Is(err, catalog.ErrHeadMoved) {
		return nil
	}
	return err
}
