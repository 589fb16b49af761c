package catalog

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/oklog/ulid/v2"
)

const timeLayout = "2006-01-02T15:04:05.000Z"

// CommitOptions says where a declaration lands.
type CommitOptions struct {
	Branch     string // Main if empty
	DispatchID string // kept with the commit, for the caller's use
	// Parent, if set, makes the commit a compare-and-swap: it fails with
	// ErrHeadMoved unless Parent is the branch's head.
	Parent CommitID
}

// Commit applies a declaration as one transaction. It writes everything, then
// checks the resulting state against the rules, and records nothing on failure.
func (db *DB) Commit(d Declaration, opts CommitOptions) (Commit, error) {
	d, err := d.normalize()
	if err != nil {
		return Commit{}, err
	}
	var commit Commit
	err = db.write(func(t *tx) { commit = newWriter(t, cmp.Or(opts.Branch, Main)).run(d, opts) })
	if err != nil {
		return Commit{}, err
	}
	return commit, nil
}

type rowSet map[int64]bool

func (s rowSet) list() string { return list(slices.Sorted(maps.Keys(s))) }

// writer applies one declaration to the state of one branch.
type writer struct {
	*tx
	branch    string
	id        CommitID
	growth    int // chunks added less chunks removed
	rows      map[ChunkID]int64
	contracts map[int64][]clause // valid once all placements are applied

	// What validation must look at again.
	written  rowSet // chunks with new content
	moved    rowSet // chunks that entered or left a scope
	reshaped rowSet // chunks with another spec than before
	left     rowSet // scopes that lost a chunk
}

func newWriter(t *tx, branch string) *writer {
	return &writer{
		tx: t, branch: branch, rows: map[ChunkID]int64{}, contracts: map[int64][]clause{},
		written: rowSet{}, moved: rowSet{}, reshaped: rowSet{}, left: rowSet{},
	}
}

func (w *writer) run(d Declaration, opts CommitOptions) Commit {
	parent, _ := w.head(w.branch)
	if opts.Parent != "" && opts.Parent != parent {
		w.fail(fmt.Errorf("%w: %q is at %s, not %s", ErrHeadMoved, w.branch, parent, opts.Parent))
	}
	now := time.Now().UTC()
	w.id = w.nextID(now)
	w.apply(d, parent, now, opts.DispatchID)
	written := w.written.list()
	w.exec(`DELETE FROM chunk_fts WHERE rowid IN (SELECT value FROM json_each(?))`, written)
	w.exec(indexChunks+`row IN (SELECT value FROM json_each(?))`, written)
	w.exec(`UPDATE branches SET head = ?, chunks = chunks + ? WHERE name = ?`, w.id, w.growth, w.branch)
	w.announce(Committed, w.branch, w.id, column[ChunkID](w.tx, `
		SELECT chunk_id FROM current_chunks WHERE row IN (
			SELECT scope FROM json_each(?) CROSS JOIN current_placements ON chunk = value)`, written))
	commit, _ := w.loadCommit(w.id)
	return commit
}

// apply records the commit w.id, and brings the branch's chunks and placements up to it.
func (w *writer) apply(d Declaration, parent CommitID, now time.Time, dispatch string) {
	w.exec(`INSERT INTO commits VALUES (?, ?, ?, ?, ?)`, w.id, parent, now.Format(timeLayout), d.Message, dispatch)
	for _, c := range d.Chunks {
		if c.Remove {
			w.remove(c.ID)
		} else {
			w.put(c)
		}
		w.exec(`INSERT INTO chunk_versions VALUES (?, ?, nullif(?, ''), ?, ?, ?)`,
			c.ID, w.id, c.Name, encodeSpec(c.Spec), c.Remove, string(c.Body))
	}
	// Which scopes are ordered is known only once every placement is there.
	for _, p := range d.Placements {
		w.place(p)
	}
	for _, p := range d.Placements {
		if !p.Remove {
			w.sequence(p)
		}
	}
	w.validate()
}

// nextID returns an ID above all others, even if the clock has gone back.
func (w *writer) nextID(now time.Time) CommitID {
	var newest string
	w.one(into{&newest}, `SELECT max(id) FROM commits`)
	floor, err := ulid.Parse(newest)
	w.fail(err)
	id, err := ulid.New(max(ulid.Timestamp(now), floor.Time()+1), rand.Reader)
	w.fail(err)
	return CommitID(id.String())
}

// row returns the row of a chunk that must exist.
func (w *writer) row(id ChunkID) int64 {
	row, ok := w.rows[id]
	if !ok {
		if row, ok = w.findRow(w.branch, id); !ok {
			w.refuseVirtual(id)
			w.fail(&NotFoundError{"chunk", string(id)})
		}
		w.rows[id] = row
	}
	return row
}

func (w *writer) refuseVirtual(id ChunkID) {
	if w.isVirtual(id) {
		w.fail(fmt.Errorf("%w: %q", ErrVirtualChunk, id))
	}
}

func (w *writer) put(c ChunkDeclaration) {
	var row int64
	var oldSpec string
	spec := encodeSpec(c.Spec)
	if w.one(into{&row, &oldSpec}, `SELECT row, spec FROM current_chunks WHERE branch = ? AND chunk_id = ?`, w.branch, c.ID) {
		w.exec(`UPDATE current_chunks SET name = nullif(?, ''), spec = ?, body = ? WHERE row = ?`, c.Name, spec, string(c.Body), row)
		if spec != oldSpec {
			w.reshaped[row] = true
		}
	} else {
		w.refuseVirtual(c.ID)
		w.exec(`INSERT INTO current_chunks VALUES (NULL, ?, ?, nullif(?, ''), ?, ?)`, w.branch, c.ID, c.Name, spec, string(c.Body))
		w.one(into{&row}, `SELECT last_insert_rowid()`)
		w.growth++
	}
	w.rows[c.ID], w.written[row] = row, true
}

// remove also ends the chunk's placements in the history, so that they do not
// come back with a later chunk of the same ID.
func (w *writer) remove(id ChunkID) {
	row := w.row(id)
	w.exec(`INSERT INTO placement_versions
		SELECT c.chunk_id, s.chunk_id, ?2, iif(p.instance, 'instance', 'relates'), NULL, 0
		FROM current_placements p JOIN current_chunks c ON c.row = p.chunk JOIN current_chunks s ON s.row = p.scope
		WHERE p.chunk = ?1 OR p.scope = ?1`, row, w.id)
	var chunk, scope int64
	w.each(into{&chunk, &scope}, func() { w.moved[chunk], w.left[scope] = true, true },
		`DELETE FROM current_placements WHERE chunk = ?1 OR scope = ?1 RETURNING chunk, scope`, row)
	w.exec(`DELETE FROM current_chunks WHERE row = ?`, row)
	w.written[row] = true
	w.growth--
}

func (w *writer) place(p PlacementDeclaration) {
	chunk, scope := w.row(p.Chunk), w.row(p.Scope)
	w.moved[chunk] = true
	if !p.Remove {
		w.exec(`INSERT INTO current_placements VALUES (?1, ?2, ?3, NULL) ON CONFLICT DO UPDATE SET instance = ?3`,
			scope, chunk, p.Type == Instance)
	} else if w.exec(`DELETE FROM current_placements WHERE scope = ? AND chunk = ?`, scope, chunk) > 0 {
		w.left[scope] = true
		w.exec(`INSERT INTO placement_versions VALUES (?, ?, ?, ?, NULL, 0)`, p.Chunk, p.Scope, w.id, p.Type)
	}
}

// sequence settles the Seq of a placement and records its version.
func (w *writer) sequence(p PlacementDeclaration) {
	chunk, scope := w.row(p.Chunk), w.row(p.Scope)
	if p.Seq == nil && isOrdered(w.contract(scope)) {
		var last int64
		w.one(into{&last}, `SELECT coalesce(max(seq), 0) FROM current_placements WHERE scope = ? AND seq IS NOT NULL`, scope)
		if p.Seq = new(last + 1); *p.Seq < last {
			w.fail(&ValidationError{p.Scope, p.Chunk, RuleOrdered, "no seq follows the largest integer"})
		}
	}
	w.exec(`UPDATE current_placements SET seq = ?1 WHERE scope = ?2 AND chunk = ?3 AND seq IS NOT ?1`, p.Seq, scope, chunk)
	w.exec(`INSERT INTO placement_versions VALUES (?, ?, ?, ?, ?, 1)`, p.Chunk, p.Scope, w.id, p.Type, p.Seq)
}

// loadCommit reads a commit with its deltas.
func (t *tx) loadCommit(id CommitID) (Commit, bool) {
	c := Commit{ID: id}
	var stamp string
	if !t.one(into{&c.Parent, &stamp, &c.Message, &c.DispatchID},
		`SELECT coalesce(parent_id, ''), timestamp, message, dispatch_id FROM commits WHERE id = ?`, id) {
		return c, false
	}
	var err error
	c.Timestamp, err = time.Parse(timeLayout, stamp)
	t.fail(err)
	c.ChunksModified = column[ChunkID](t, `SELECT chunk_id FROM chunk_versions WHERE commit_id = ? ORDER BY rowid`, id)
	var key PlacementKey
	t.each(into{&key.Chunk, &key.Scope}, func() { c.PlacementsModified = append(c.PlacementsModified, key) },
		`SELECT chunk_id, scope_id FROM placement_versions WHERE commit_id = ? ORDER BY 1, 2`, id)
	return c, true
}
