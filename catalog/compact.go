package catalog

// Compact bounds the history of a branch that serves as a log. It keeps the
// newest keep commits and merges those before them into one, which frees the
// space of every version that they overwrote or removed. It is the only
// operation that forgets: the merged commits can no longer be read, but every
// commit that remains reads as before. History that the branch shares with
// another, even a deleted one, is left alone. It returns how many commits went.
func (db *DB) Compact(branch string, keep int) (removed int, err error) {
	if keep < 0 {
		return 0, malformed("the number of commits to keep cannot be negative")
	}
	err = db.write(func(t *tx) {
		head, _ := t.head(branch)
		// The commits that only this branch leads to, newest first.
		own := column[CommitID](t, `WITH RECURSIVE own(id, parent_id, depth) AS (
				SELECT NULL, ?1, -1
				UNION ALL SELECT c.id, c.parent_id, depth + 1 FROM own CROSS JOIN commits c ON c.id = own.parent_id
				WHERE c.parent_id IS NOT NULL
					AND NOT EXISTS (SELECT 1 FROM commits WHERE parent_id = c.id AND id IS NOT own.id)
					AND NOT EXISTS (SELECT 1 FROM branches WHERE head = c.id AND name != ?2))
			SELECT id FROM own WHERE depth >= ?3 ORDER BY depth`, head, branch, keep)
		if len(own) < 2 {
			return
		}
		var shared CommitID
		t.one(into{&shared}, `SELECT parent_id FROM commits WHERE id = ?`, own[len(own)-1])
		merged := list(own)
		t.mergeVersions("chunk_versions", "chunk_id", "removed", shared, merged, own[0])
		t.mergeVersions("placement_versions", "chunk_id, scope_id", "NOT active", shared, merged, own[0])
		t.exec(`UPDATE commits SET parent_id = ? WHERE id = ?`, shared, own[0])
		t.exec(`DELETE FROM commits WHERE id IN (SELECT value FROM json_each(?))`, list(own[1:]))
		removed = len(own) - 1
	})
	if err != nil {
		return 0, err
	}
	return removed, nil
}

// mergeVersions leaves, of the versions in the merged commits, the newest for
// each key, and moves it to the commit survivor. A version that says "gone" is
// needed only if the shared history, which stays, knows the key.
func (t *tx) mergeVersions(table, key, gone string, shared CommitID, merged string, survivor CommitID) {
	const isMerged = ` commit_id IN (SELECT value FROM json_each(?2)) `
	t.exec(ancestry+`DELETE FROM `+table+` WHERE`+isMerged+`AND (
		(`+key+`, commit_id) NOT IN (SELECT `+key+`, max(commit_id) FROM `+table+` WHERE`+isMerged+`GROUP BY `+key+`)
		OR `+gone+` AND (`+key+`) NOT IN (SELECT `+key+` FROM ancestry CROSS JOIN `+table+` ON commit_id = id))`, shared, merged)
	t.exec(`UPDATE `+table+` SET commit_id = ?1 WHERE`+isMerged, survivor, merged)
}
