package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// MaxScopes is the largest number of scopes in one read.
const MaxScopes = 32

// ScopeOptions refines a read of scopes.
type ScopeOptions struct {
	Branch string   // Main if empty
	At     CommitID // if set, read this commit and ignore Branch

	// Match keeps the chunks whose name or body holds every word of it.
	// "Two words" in quotes must be adjacent, and a final * matches a prefix.
	// Other punctuation only separates words, so a::b finds a followed by b.
	Match string
	// MatchSyntax makes Match an FTS5 query, with OR, NOT and NEAR.
	MatchSyntax bool

	// Chunks come best match first; without a Match, by their Seq on the first
	// ordered scope; otherwise by ID. Reverse turns that round.
	Reverse       bool
	Limit, Offset int // positions in that order; a Limit of 0 means all

	Include Includes
}

// ScopeResult describes an intersection of scopes. The counts and dimensions
// respect Match and ignore Limit and Offset.
type ScopeResult struct {
	Head            CommitID    `json:"head"`              // the commit that was read
	Total           int         `json:"total"`             // all its chunks
	InScope         int         `json:"in_scope"`          // those on every scope
	InScopeInstance int         `json:"in_scope_instance"` // as an instance of every one
	InScopeRelates  int         `json:"in_scope_relates"`  // as related to every one
	Chunks          []Chunk     `json:"chunks,omitempty"`
	Dimensions      []Dimension `json:"dimensions,omitempty"` // largest first
}

// Scope reads the chunks that are placed, in either way, on every one of
// scopes. With no scopes, that is every chunk.
func (db *DB) Scope(scopes []ChunkID, opts ScopeOptions) (ScopeResult, error) {
	switch {
	case opts.Limit < 0 || opts.Offset < 0:
		return ScopeResult{}, malformed("the limit and offset cannot be negative")
	case len(scopes) > MaxScopes:
		return ScopeResult{}, malformed("a read takes at most %d scopes", MaxScopes)
	case len(opts.Match) > maxMatchBytes:
		return ScopeResult{}, malformed("the search text is longer than %d bytes", maxMatchBytes)
	}
	var distinct []ChunkID
	for _, id := range scopes {
		if !slices.Contains(distinct, id) {
			distinct = append(distinct, id)
		}
	}
	var result ScopeResult
	err := db.read(func(t *tx) {
		r := &reader{tx: t, opts: opts, query: opts.query()}
		r.open(distinct)
		result = r.run()
	})
	if err != nil {
		return ScopeResult{}, err
	}
	return result, nil
}

// reader answers one call of Scope.
type reader struct {
	*tx
	view
	opts   ScopeOptions
	query  string
	scopes []int64
	// members is the intersection, as SQL for a table with the columns row,
	// instances (the number of scopes it is an instance of) and rank.
	members string
}

// open makes the state tables hold what is to be read.
func (r *reader) open(scopes []ChunkID) {
	r.view = r.locate(r.opts.Branch, r.opts.At)
	if slices.ContainsFunc(scopes, isAnchor) {
		r.branch, r.total = "", r.project(scopes, r.view.head)
	} else if r.branch == "" {
		r.useScratch()
		r.total = r.restore("", r.view.head)
	}
	if r.branch == "" && r.query != "" {
		r.exec(indexChunks + "true")
	}
	for _, id := range scopes {
		row, ok := r.findRow(r.branch, id)
		if !ok && !r.isVirtual(id) { // nothing is on a branch or a commit
			r.fail(&NotFoundError{"chunk", string(id)})
		}
		r.scopes = append(r.scopes, row)
	}
}

func (r *reader) run() ScopeResult {
	result := ScopeResult{Head: r.view.head, Total: r.total}
	r.intersect()
	if len(r.scopes) == 0 && r.query == "" {
		result.InScope, result.InScopeInstance, result.InScopeRelates = r.total, r.total, r.total
	} else {
		r.one(into{&result.InScope, &result.InScopeInstance, &result.InScopeRelates},
			`SELECT count(*), count(*) FILTER (WHERE instances = ?), count(*) FILTER (WHERE instances = 0) FROM `+r.members,
			len(r.scopes))
	}
	if r.opts.Include.Chunks {
		result.Chunks = r.page()
	}
	if r.opts.Include.Dimensions || r.opts.Include.Edges {
		result.Dimensions = r.dimensions()
	}
	return result
}

// intersect sets members. The join starts from the matches if there is a
// query, and otherwise from the smallest scope.
func (r *reader) intersect() {
	// The name goes in as hexadecimal, since members is used without arguments.
	inBranch := fmt.Sprintf("branch = CAST(x'%x' AS TEXT)", r.branch)
	scopes, instances := r.smallestFirst(), "0"
	var row, from, where string
	switch {
	case r.query != "":
		row, from, where = "chunk_fts.rowid", "{db}.chunk_fts", "chunk_fts MATCH ?"
		if len(scopes) == 0 {
			from += " CROSS JOIN {db}.current_chunks ON row = chunk_fts.rowid AND " + inBranch
		}
	case len(scopes) > 0:
		row, from, where = "p.chunk", "{db}.current_placements p", fmt.Sprint("p.scope = ", scopes[0])
		scopes, instances = scopes[1:], "p.instance"
	default:
		row, from, where = "row", "{db}.current_chunks", inBranch
	}
	for i, scope := range scopes {
		from += fmt.Sprintf(" CROSS JOIN {db}.current_placements p%d ON p%[1]d.scope = %d AND p%[1]d.chunk = %[3]s", i, scope, row)
		instances += fmt.Sprintf(" + p%d.instance", i)
	}
	rank := "0"
	if r.query != "" && r.opts.Include.Chunks {
		rank = "bm25(chunk_fts)"
	}
	r.members = fmt.Sprintf("(SELECT %s AS row, %s AS instances, %s AS rank FROM %s WHERE %s)", row, instances, rank, from, where)
	if r.query == "" || r.err != nil {
		return
	}
	// Search once, however many statements read the result.
	r.exec(`CREATE TEMP TABLE hits (row INTEGER PRIMARY KEY, instances, rank)`)
	r.exec(`INSERT INTO temp.hits SELECT * FROM `+r.members, r.query)
	if e, ok := errors.AsType[*sqlite.Error](r.err); ok && e.Code() == sqlite3.SQLITE_ERROR {
		r.err = malformed("the search text %q: %v", r.opts.Match, e)
	}
	r.members = "temp.hits"
}

// smallestFirst sorts the scopes by size, as far as a cheap count can tell.
func (r *reader) smallestFirst() []int64 {
	if len(r.scopes) < 2 {
		return r.scopes
	}
	sizes := map[int64]int{}
	for _, scope := range r.scopes {
		var n int
		r.one(into{&n}, `SELECT count(*) FROM (SELECT 1 FROM {db}.current_placements WHERE scope = ? LIMIT 10000)`, scope)
		sizes[scope] = n
	}
	return slices.SortedStableFunc(slices.Values(r.scopes), func(a, b int64) int { return sizes[a] - sizes[b] })
}

func (r *reader) page() []Chunk {
	join, keys := " CROSS JOIN {db}.current_chunks c ON c.row = m.row", []string{"c.chunk_id"}
	if r.query != "" {
		join, keys = "", []string{"m.rank", "m.row"} // fetching each ID would cost as much as ranking
	} else if i := slices.IndexFunc(r.scopes, func(s int64) bool { return isOrdered(r.contract(s)) }); i >= 0 {
		join += fmt.Sprintf(" CROSS JOIN {db}.current_placements o ON o.scope = %d AND o.chunk = m.row", r.scopes[i])
		keys = []string{"o.seq IS NULL", "o.seq", "c.chunk_id"}
	}
	direction := ""
	if r.opts.Reverse {
		direction = " DESC"
	}
	var rows []int64
	var chunks []Chunk
	var row int64
	var rank float64
	r.each(into{&row, &rank}, func() {
		chunk := r.load(row, r.opts.Include)
		if r.opts.Include.Rank {
			chunk.Rank = rank
		}
		rows, chunks = append(rows, row), append(chunks, chunk)
	}, `SELECT m.row, m.rank FROM `+r.members+` m`+join+
		` ORDER BY `+strings.Join(keys, direction+", ")+direction+` LIMIT ? OFFSET ?`, cmp.Or(r.opts.Limit, -1), r.opts.Offset)
	if r.query != "" && r.opts.Include.Snippet {
		r.addSnippets(r.query, rows, chunks)
	}
	return chunks
}
