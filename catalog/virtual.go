package catalog

import "slices"

// The bodies of virtual chunks, from a row of branches and of commits.
const (
	branchBody = `json_object('head', head)`
	commitBody = `json_object('parent_id', parent_id, 'timestamp', timestamp,
		'message', nullif(message, ''), 'dispatch_id', nullif(dispatch_id, ''))`
)

// anchors holds the two virtual scopes, with the archetypes as their specs.
var anchors = map[ChunkID]stored{
	BranchesRoot: {"branches", `{"required":["head"]}`, []byte("{}")},
	CommitsRoot:  {"commits", `{"ordered":true,"required":["timestamp"]}`, []byte("{}")},
}

func isAnchor(id ChunkID) bool { return id == BranchesRoot || id == CommitsRoot }

func (t *tx) isVirtual(id ChunkID) bool {
	return isAnchor(id) ||
		t.one(into{new(int)}, `SELECT 1 FROM branches WHERE name = ?1 UNION ALL SELECT 1 FROM commits WHERE id = ?1`, id)
}

// project fills scratch tables with the virtual chunks of the given anchors, so
// that they are read like any others, and returns their number.
func (t *tx) project(scopes []ChunkID, head CommitID) (total int) {
	if i := slices.IndexFunc(scopes, func(id ChunkID) bool { return !isAnchor(id) }); i >= 0 {
		t.fail(malformed("the scope %q cannot be combined with a virtual scope", scopes[i]))
	}
	t.useScratch()
	for _, id := range scopes {
		var anchor int64
		t.one(into{&anchor}, `INSERT INTO temp.current_chunks (branch, chunk_id, name, spec) VALUES ('', ?, ?, ?) RETURNING row`,
			id, anchors[id].name, anchors[id].spec)
		const insert = `INSERT INTO temp.current_chunks (branch, chunk_id, name, body) `
		if id == BranchesRoot {
			t.exec(insert + `SELECT '', name, name, ` + branchBody + ` FROM branches`)
		} else {
			t.exec(ancestry+insert+`SELECT '', id, NULL, `+commitBody+` FROM ancestry CROSS JOIN commits USING (id) ORDER BY depth`, head)
		}
		total += int(t.exec(`INSERT INTO temp.current_placements
			SELECT ?1, row, 1, iif(?2, row - ?1 - 1, NULL) FROM temp.current_chunks WHERE row > ?1`, anchor, id == CommitsRoot))
	}
	return total
}

// virtualChunk reads an anchor, a branch or any commit.
func (t *tx) virtualChunk(id ChunkID, head CommitID, include Includes) (Chunk, bool) {
	if isAnchor(id) {
		anchor := anchors[id]
		anchor.body = slices.Clone(anchor.body)
		return t.chunk(id, anchor, include), true
	}
	s := stored{spec: "{}"}
	placement := Placement{Type: Instance}
	if !t.one(into{&s.name, &s.body, &placement.Scope}, `SELECT name, `+branchBody+`, ?2 FROM branches WHERE name = ?1
		UNION ALL SELECT '', `+commitBody+`, ?3 FROM commits WHERE id = ?1`, id, BranchesRoot, CommitsRoot) {
		return Chunk{}, false
	}
	chunk := t.chunk(id, s, include)
	if include.Placements && (placement.Scope == BranchesRoot ||
		t.one(into{&placement.Seq}, ancestry+`SELECT depth FROM ancestry WHERE id = ?2 LIMIT 1`, head, id)) {
		chunk.Placements = []Placement{placement}
	}
	return chunk, true
}
