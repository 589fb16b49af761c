package buildindex

import (
	"cmp"
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/store/private"
)

// A run's arguments and messages can hold secrets, and the project's catalog lies in the
// checkout. So that catalog has only an outline of the run, with its scopes and labels, and
// a second catalog among the source root's private files has the whole record under the
// same ID.
const textsName = "runs.db"

// IsPrivateFile reports whether a path among a workspace's private files holds records.
func IsPrivateFile(rel string) bool {
	return strings.HasPrefix(rel, textsName) || fspath.Within(rel, spoolName)
}

// outline returns r without its arguments and messages.
func outline(r Run) Run {
	r.Truncated = r.Truncated || len(r.Command) > 1 || r.Messages != ""
	r.Command, r.Messages = r.Command[:1], ""
	return r
}

// texts returns the catalog of whole records, or nil if it cannot be had.
func (b *Book) texts() *catalog.DB {
	if b.whole == nil && private.Attached(b.root) {
		b.whole, _ = catalog.Open(filepath.Join(private.Dir(b.root), textsName))
	}
	return b.whole
}

// Close releases what the Book has opened itself.
func (b *Book) Close() error {
	if b.whole == nil {
		return nil
	}
	return b.whole.Close()
}

func (b *Book) keepText(id catalog.ChunkID, r Run) error {
	if b.texts() == nil {
		return nil
	}
	d, err := member(id, r)
	if err == nil {
		_, err = b.whole.Commit(d, catalog.CommitOptions{})
	}
	return err
}

// dropTexts carries out the removals in d, of runs that have a whole record.
func (b *Book) dropTexts(d catalog.Declaration, kept int) error {
	d.Chunks = slices.DeleteFunc(slices.Clone(d.Chunks), func(c catalog.ChunkDeclaration) bool { return b.text(c.ID) == nil })
	if len(d.Chunks) == 0 {
		return nil
	}
	if _, err := b.whole.Commit(d, catalog.CommitOptions{}); err != nil {
		return err
	}
	_, err := b.whole.Compact(catalog.Main, kept)
	return err
}

// text returns a run's whole record, or nil.
func (b *Book) text(id catalog.ChunkID) json.RawMessage {
	if kind, _ := split(id); kind != KindRun || b.texts() == nil {
		return nil
	}
	if c, _ := b.whole.Get(id, catalog.GetOptions{Include: catalog.Includes{Body: true}}); c != nil {
		return c.Body
	}
	return nil
}

// search is the catalog's Scope, with the words to match sought in whole records.
func (b *Book) search(scopes []catalog.ChunkID, opts catalog.ScopeOptions) (catalog.ScopeResult, error) {
	if strings.TrimSpace(opts.Match) == "" || b.texts() == nil {
		return b.db.Scope(scopes, opts)
	}
	ranked := catalog.Includes{Chunks: true, Rank: true, Snippet: true}
	inTexts, textErr := b.whole.Scope(nil, catalog.ScopeOptions{Match: opts.Match, Include: ranked})
	inCatalog, err := b.db.Scope(scopes, catalog.ScopeOptions{Branch: Branch, At: opts.At, Match: opts.Match, Include: ranked})
	if err = cmp.Or(err, textErr); err != nil {
		return catalog.ScopeResult{}, err
	}
	hits := map[catalog.ChunkID]catalog.Chunk{}
	for _, c := range slices.Concat(inCatalog.Chunks, inTexts.Chunks) {
		hits[c.ID] = c
	}
	all, err := b.db.Scope(scopes, catalog.ScopeOptions{Branch: Branch, At: opts.At, Include: catalog.Content()})
	var found []catalog.Chunk
	for _, c := range all.Chunks {
		if hit, ok := hits[c.ID]; ok {
			c.Rank, c.Snippet = hit.Rank, hit.Snippet
			found = append(found, c)
		}
	}
	slices.SortFunc(found, func(x, y catalog.Chunk) int { return cmp.Or(cmp.Compare(x.Rank, y.Rank), cmp.Compare(y.ID, x.ID)) })
	return catalog.ScopeResult{InScope: len(found), Chunks: page(found, opts), Dimensions: dimensions(found)}, err
}

func page(chunks []catalog.Chunk, opts catalog.ScopeOptions) []catalog.Chunk {
	chunks = chunks[min(opts.Offset, len(chunks)):]
	if opts.Limit > 0 {
		chunks = chunks[:min(opts.Limit, len(chunks))]
	}
	return chunks
}

// dimensions counts the chunks on each scope, the largest first.
func dimensions(chunks []catalog.Chunk) (list []catalog.Dimension) {
	counts := map[catalog.ChunkID]int{}
	for _, c := range chunks {
		for _, p := range c.Placements {
			counts[p.Scope]++
		}
	}
	for id, count := range counts {
		var d catalog.Dimension
		d.ID, d.Count = id, count
		list = append(list, d)
	}
	slices.SortFunc(list, func(x, y catalog.Dimension) int { return cmp.Or(y.Count-x.Count, cmp.Compare(x.ID, y.ID)) })
	return list
}
