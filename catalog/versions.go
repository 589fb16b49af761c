package catalog

// Versions visits every body that a chunk has had, with the commit that wrote
// it, whether or not a branch leads there. visit must not use the catalog.
func (db *DB) Versions(id ChunkID, visit func(commit CommitID, body []byte)) error {
	var commit CommitID
	var body []byte
	return db.read(func(t *tx) {
		t.each(into{&commit, &body}, func() { visit(commit, body) },
			`SELECT commit_id, body FROM chunk_versions WHERE chunk_id = ? AND NOT removed ORDER BY commit_id`, id)
	})
}
