package catalog

import "cmp"

// ancestry starts a statement whose first argument is a commit.
const ancestry = `WITH RECURSIVE ancestry(id, depth) AS (
	SELECT ?1, 0
	UNION ALL SELECT parent_id, depth + 1 FROM ancestry CROSS JOIN commits USING (id) WHERE parent_id IS NOT NULL) `

// view is the state that a read sees.
type view struct {
	head   CommitID
	branch string // whose rows in the state tables hold it; "" for no branch's
	total  int
}

// locate resolves the options of a read.
func (t *tx) locate(branch string, at CommitID) view {
	if at == "" {
		v := view{branch: cmp.Or(branch, Main)}
		v.head, v.total = t.head(v.branch)
		return v
	}
	t.requireCommit(at)
	v := view{head: at}
	t.one(into{&v.branch, &v.total}, `SELECT name, chunks FROM branches WHERE head = ? LIMIT 1`, at)
	return v
}

// useScratch points the transaction at empty state tables of its own.
func (t *tx) useScratch() {
	t.schema = "temp"
	t.exec(stateSchema)
}

// restore fills the state tables with the state at a commit, under the name
// branch, and returns its number of chunks. IDs ascend along an ancestry, so
// the version with the largest commit is the one in force.
func (t *tx) restore(branch string, at CommitID) int {
	n := t.exec(ancestry+`INSERT INTO {db}.current_chunks (branch, chunk_id, name, spec, body)
		SELECT ?2, v.chunk_id, name, spec, body FROM (
			SELECT chunk_id, max(commit_id) AS commit_id FROM ancestry CROSS JOIN chunk_versions ON commit_id = id GROUP BY 1
		) CROSS JOIN chunk_versions v USING (chunk_id, commit_id) WHERE NOT removed`, at, branch)
	t.exec(ancestry+`INSERT INTO {db}.current_placements
		SELECT s.row, c.row, p.type = 'instance', p.seq FROM (
			SELECT chunk_id, scope_id, type, seq, active, max(commit_id)
			FROM ancestry CROSS JOIN placement_versions ON commit_id = id GROUP BY 1, 2
		) p
		CROSS JOIN {db}.current_chunks c ON c.branch = ?2 AND c.chunk_id = p.chunk_id
		CROSS JOIN {db}.current_chunks s ON s.branch = ?2 AND s.chunk_id = p.scope_id
		WHERE p.active`, at, branch)
	return int(n)
}

// versionAt reads one chunk from the history. It walks back only as far as the
// commit that last wrote the chunk, unless placements are wanted.
func (t *tx) versionAt(id ChunkID, at CommitID, include Includes) (Chunk, bool) {
	var s stored
	var removed bool
	if !t.one(into{&s.name, &s.spec, &s.body, &removed}, ancestry+`SELECT coalesce(name, ''), spec, body, removed
		FROM ancestry CROSS JOIN chunk_versions ON chunk_id = ?2 AND commit_id = id LIMIT 1`, at, id) || removed {
		return Chunk{}, false
	}
	chunk := t.chunk(id, s, include)
	if include.Placements {
		chunk.Placements = t.placements(ancestry+`SELECT scope_id, type, seq FROM (
			SELECT scope_id, type, seq, active, max(commit_id)
			FROM ancestry CROSS JOIN placement_versions ON commit_id = id AND chunk_id = ?2 GROUP BY 1
		) WHERE active ORDER BY 1`, at, id)
	}
	return chunk, true
}
