package buildindex

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
)

// Sought is a file whose makers are wanted: its path, and the short digests that it may have been stored under.
type Sought struct {
	Path    string
	Digests []string
}

// Query selects records.
type Query struct {
	Scopes []string // by name; "cargo" also means "program:cargo"
	Match  string
	// Artifact keeps the runs that made a file with its digest or its path.
	Artifact      *Sought
	At            catalog.CommitID // of Branch; empty for now
	Limit, Offset int
}

// Record is one result.
type Record struct {
	ID      string   `json:"id"` // its kind, a colon and its key
	Kind    Kind     `json:"kind"`
	Scopes  []string `json:"scopes"`
	Run     *Run     `json:"run,omitempty"`
	Commit  *Commit  `json:"commit,omitempty"`
	Snippet string   `json:"snippet,omitempty"`
	Rank    float64  `json:"rank,omitempty"` // lower is better
}

// Key returns a record's ID without its kind.
func (r Record) Key() string { return strings.TrimPrefix(r.ID, string(r.Kind)+":") }

// Scope is a scope's name, and how many of the selected records are on it.
type Scope struct {
	Name  string `json:"name"`
	Count int    `json:"count"`
}

// Answer is the result of a Query.
type Answer struct {
	Count   int      `json:"count"`   // before Limit and Offset
	Records []Record `json:"records"` // the best match first, or the newest
	Scopes  []Scope  `json:"scopes"`  // to narrow by, the largest first
}

// Query returns the selected records. With nothing to select by, it returns
// only the scopes.
func (b *Book) Query(q Query) (Answer, error) {
	answer := Answer{Records: []Record{}, Scopes: []Scope{}}
	scopes, err := b.scopeIDs(q.Scopes)
	if err != nil {
		return answer, err
	}
	opts := catalog.ScopeOptions{
		Branch: Branch, At: q.At, Match: q.Match, Limit: q.Limit, Offset: q.Offset, Reverse: strings.TrimSpace(q.Match) == "",
		Include: catalog.Includes{Body: true, Placements: true, Dimensions: true, Rank: true, Snippet: true},
	}
	opts.Include.Chunks = len(scopes) > 0 || !opts.Reverse
	read := b.search
	if q.Artifact != nil {
		read = func(scopes []catalog.ChunkID, opts catalog.ScopeOptions) (catalog.ScopeResult, error) {
			return b.makers(*q.Artifact, scopes, opts)
		}
	}
	result, err := read(scopes, opts)
	switch missing, ok := errors.AsType[*catalog.NotFoundError](err); {
	case ok && missing.Kind == "chunk":
		return answer, nil // a scope that nothing was on yet
	case errors.Is(err, catalog.ErrMalformed):
		return answer, errcode.New(errcode.Usage, "%w", err)
	case err != nil:
		return answer, err
	}
	answer.Count = result.InScope
	for _, d := range result.Dimensions {
		if _, name := split(d.ID); !slices.Contains(scopes, d.ID) {
			answer.Scopes = append(answer.Scopes, Scope{name, d.Count})
		}
	}
	for _, c := range result.Chunks {
		record, err := b.decode(c)
		if err != nil {
			return answer, err
		}
		answer.Records = append(answer.Records, record)
	}
	return answer, nil
}

func (b *Book) decode(c catalog.Chunk) (Record, error) {
	if text := b.text(c.ID); text != nil {
		c.Body = text
	}
	r := Record{ID: string(c.ID), Scopes: []string{}, Snippet: c.Snippet, Rank: c.Rank}
	for _, p := range c.Placements {
		_, name := split(p.Scope)
		r.Scopes = append(r.Scopes, name)
	}
	var header struct{ Version int }
	if _ = json.Unmarshal(c.Body, &header); header.Version > formatVersion {
		return r, errcode.Newer("the record "+r.ID, header.Version, formatVersion)
	}
	switch r.Kind, _ = split(c.ID); r.Kind {
	case KindRun:
		if err := json.Unmarshal(c.Body, &r.Run); err != nil {
			return r, err
		}
		r.Snippet = cmp.Or(firstMention(r.Run.Messages, r.Snippet), r.Snippet)
		return r, nil
	case KindCommit:
		return r, json.Unmarshal(c.Body, &r.Commit)
	default:
		return r, nil
	}
}

// firstMention returns the first line of messages with the word that a snippet
// marks. For an error's code that is the error, and not the advice at the end.
func firstMention(messages, snippet string) string {
	const maxLine = 240
	_, rest, _ := strings.Cut(snippet, "«")
	word, _, _ := strings.Cut(rest, "»")
	for line := range strings.Lines(messages) {
		if word != "" && len(line) <= maxLine && strings.Contains(line, word) {
			return strings.Replace(strings.TrimSpace(line), word, "«"+word+"»", 1)
		}
	}
	return ""
}

// ScopeID returns the scope that a name means, and whether it exists.
func (b *Book) ScopeID(name string) (catalog.ChunkID, bool, error) {
	for _, prefix := range prefixes {
		id := KindScope.ID(prefix + name)
		if exists, err := b.Has(id); exists || err != nil || slices.Contains(builtIn, name) {
			return id, exists, err
		}
	}
	return KindScope.ID(name), false, nil
}

func (b *Book) scopeIDs(names []string) (ids []catalog.ChunkID, err error) {
	for _, name := range names {
		id, exists, err := b.ScopeID(name)
		if err != nil {
			return nil, err
		}
		if !exists && !slices.Contains(builtIn, name) {
			return nil, errcode.New(errcode.NotFound, "there is no scope %q; `vrift query` lists the scopes", name)
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// makers returns the runs on the scopes that made an artifact, newest first. The same
// content counts, wherever it was made, because tools copy what compilers deliver. Only if
// no run made that does the path count.
func (b *Book) makers(a Sought, scopes []catalog.ChunkID, opts catalog.ScopeOptions) (catalog.ScopeResult, error) {
	search := opts
	search.Limit, search.Offset, search.Include = 0, 0, catalog.Content()
	var made []catalog.Chunk
	for _, clue := range append(slices.Clip(a.Digests), a.Path) {
		if clue == "" || len(made) > 0 {
			continue
		}
		search.Match = `"` + strings.ReplaceAll(clue, `"`, " ") + `" ` + opts.Match
		result, err := b.search(scopes, search)
		if err != nil {
			return result, err
		}
		for _, c := range result.Chunks {
			var run Run
			_ = json.Unmarshal(c.Body, &run) // other records have no artifacts
			if i := slices.IndexFunc(run.Artifacts, func(x Artifact) bool { return x.Digest == clue || x.Path == clue }); i >= 0 {
				if c.Snippet = "made " + run.Artifacts[i].Path; len(a.Digests) > 0 && clue == a.Path {
					c.Snippet += ", with other content than it has now"
				}
				made = append(made, c)
			}
		}
	}
	slices.SortFunc(made, func(x, y catalog.Chunk) int { return strings.Compare(string(y.ID), string(x.ID)) })
	return catalog.ScopeResult{InScope: len(made), Chunks: page(made, opts)}, nil
}

// AsOf returns the commit of Branch that holds the records as they were when a
// commit was published.
func (b *Book) AsOf(published catalog.CommitID) (catalog.CommitID, error) {
	result, err := b.db.Scope([]catalog.ChunkID{catalog.CommitsRoot},
		catalog.ScopeOptions{Branch: Branch, Include: catalog.Includes{Chunks: true, Body: true}})
	if err != nil {
		return "", err
	}
	for _, c := range result.Chunks { // newest first
		var body struct {
			DispatchID catalog.CommitID `json:"dispatch_id"`
		}
		if err := json.Unmarshal(c.Body, &body); err != nil {
			return "", err
		}
		if id := catalog.CommitID(c.ID); body.DispatchID == published || id <= published && (id != catalog.Root || id == published) {
			return id, nil
		}
	}
	return "", errcode.New(errcode.NotFound,
		"the records no longer reach back to @%s; raise `max_runs` under [history] in .vrift.toml to keep more", published)
}
