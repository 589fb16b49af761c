package catalog

import (
	"fmt"
	"time"

	"github.com/oklog/ulid/v2"
)

// importBranch holds the state during an import. No caller can give this name.
const importBranch = "\x01import"

// maxSkew is how far an imported ID may be ahead of the clock. Later IDs must
// sort after it, so one from the far future would use them all up.
const maxSkew = 24 * time.Hour

// Import records a commit that another catalog made of the declaration d, with
// its ID, Parent, Timestamp and DispatchID. The parent must be here, and the rules
// are checked as by Commit. No branch moves. A commit that is here already stays
// as it is. It costs time in proportion to the parent's state.
func (db *DB) Import(c Commit, d Declaration) error {
	d, err := d.normalize()
	if err != nil {
		return err
	}
	id, err := ulid.ParseStrict(string(c.ID))
	switch {
	case err != nil || id.String() != string(c.ID) || c.ID <= c.Parent:
		return malformed("%.40q is not a commit ID that sorts after its parent's", c.ID)
	case ulid.Time(id.Time()).After(time.Now().Add(maxSkew)):
		return malformed("the commit %s is from the future; check the clocks", c.ID)
	case c.Timestamp.UTC().Year() < 0 || c.Timestamp.UTC().Year() > 9999:
		return malformed("the commit %s has no valid time", c.ID)
	}
	return db.write(func(t *tx) {
		if t.one(into{new(int)}, `SELECT 1 FROM commits WHERE id = ?`, c.ID) {
			return
		}
		t.requireCommit(c.Parent)
		t.exec(`INSERT INTO branches VALUES (?, ?, ?)`, importBranch, c.Parent, t.restore(importBranch, c.Parent))
		w := newWriter(t, importBranch)
		w.id = c.ID
		w.apply(d, c.Parent, c.Timestamp.UTC(), c.DispatchID)
		t.dropState(importBranch)
		t.exec(`DELETE FROM branches WHERE name = ?`, importBranch)
	})
}

// MoveBranch sets a branch's head to any commit. It fails with ErrHeadMoved
// unless the head is from. Subscribers see the new head as a commit.
func (db *DB) MoveBranch(name string, from, to CommitID) error {
	return db.write(func(t *tx) {
		if head, _ := t.head(name); head != from {
			t.fail(fmt.Errorf("%w: %q is at %s, not %s", ErrHeadMoved, name, head, from))
		}
		t.requireCommit(to)
		t.dropState(name)
		t.exec(`UPDATE branches SET head = ?, chunks = ? WHERE name = ?`, to, t.restore(name, to), name)
		t.exec(indexChunks+`branch = ?`, name)
		t.announce(Committed, name, to, column[ChunkID](t, `
			SELECT DISTINCT s.chunk_id FROM current_chunks s CROSS JOIN current_placements ON scope = s.row WHERE branch = ?`, name))
	})
}
