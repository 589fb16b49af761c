package catalog

// CreateBranch makes a branch whose state is the state at the commit from.
// It costs time and space in proportion to that state.
func (db *DB) CreateBranch(name string, from CommitID) (Branch, error) {
	if name == "" {
		return Branch{}, malformed("a branch needs a name")
	}
	if err := checkName("branch name", name); err != nil {
		return Branch{}, err
	}
	err := db.write(func(t *tx) {
		// The name becomes the ID of a virtual chunk, so no chunk may have it.
		if t.isVirtual(ChunkID(name)) || t.one(into{new(int)}, `SELECT 1 FROM chunk_versions WHERE chunk_id = ? LIMIT 1`, name) {
			t.fail(&NameCollisionError{BranchesRoot, name})
		}
		t.requireCommit(from)
		t.exec(`INSERT INTO branches VALUES (?, ?, ?)`, name, from, t.restore(name, from))
		t.exec(indexChunks+`branch = ?`, name)
		t.announce(BranchCreated, name, from, nil)
	})
	if err != nil {
		return Branch{}, err
	}
	return Branch{name, from}, nil
}

// DeleteBranch removes a branch other than Main. Its commits stay readable.
func (db *DB) DeleteBranch(name string) error {
	if name == Main {
		return malformed("the branch %q cannot be deleted", Main)
	}
	return db.write(func(t *tx) {
		head, _ := t.head(name)
		t.dropState(name)
		t.exec(`DELETE FROM branches WHERE name = ?`, name)
		t.announce(BranchDeleted, name, head, nil)
	})
}

func (t *tx) dropState(branch string) {
	const rows = `(SELECT row FROM current_chunks WHERE branch = ?)`
	t.exec(`DELETE FROM chunk_fts WHERE rowid IN `+rows, branch)
	t.exec(`DELETE FROM current_placements WHERE scope IN `+rows, branch)
	t.exec(`DELETE FROM current_chunks WHERE branch = ?`, branch)
}

// head returns the head of a branch that must exist, and its number of chunks.
func (t *tx) head(branch string) (head CommitID, chunks int) {
	if !t.one(into{&head, &chunks}, `SELECT head, chunks FROM branches WHERE name = ?`, branch) {
		t.fail(&NotFoundError{"branch", branch})
	}
	return head, chunks
}

func (t *tx) requireCommit(id CommitID) {
	if !t.one(into{new(int)}, `SELECT 1 FROM commits WHERE id = ?`, id) {
		t.fail(&NotFoundError{"commit", string(id)})
	}
}
