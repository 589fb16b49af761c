package catalog

// GetOptions says where to look for a chunk and how much of it to return.
type GetOptions struct {
	Branch  string   // Main if empty
	At      CommitID // if set, read this commit and ignore Branch
	Include Includes
}

// Get returns one chunk, real or virtual, or nil if there is none.
func (db *DB) Get(id ChunkID, opts GetOptions) (*Chunk, error) {
	var chunk Chunk
	var found bool
	err := db.read(func(t *tx) {
		v := t.locate(opts.Branch, opts.At)
		if chunk, found = t.virtualChunk(id, v.head, opts.Include); found {
			return
		}
		if v.branch == "" {
			chunk, found = t.versionAt(id, v.head, opts.Include)
		} else if row, ok := t.findRow(v.branch, id); ok {
			chunk, found = t.load(row, opts.Include), true
		}
	})
	if err != nil || !found {
		return nil, err
	}
	return &chunk, nil
}

func (t *tx) findRow(branch string, id ChunkID) (row int64, ok bool) {
	ok = t.one(into{&row}, `SELECT row FROM {db}.current_chunks WHERE branch = ? AND chunk_id = ?`, branch, id)
	return row, ok
}

// stored is a chunk's content as the tables hold it.
type stored struct {
	name, spec string
	body       []byte
}

func (t *tx) chunk(id ChunkID, s stored, include Includes) Chunk {
	c := Chunk{ID: id}
	if include.Name {
		c.Name = s.name
	}
	if include.Spec {
		c.Spec = new(t.decodeSpec(s.spec))
	}
	if include.Body {
		c.Body = s.body
	}
	return c
}

// load reads the chunk in a row of the state tables.
func (t *tx) load(row int64, include Includes) Chunk {
	var id ChunkID
	s := stored{spec: "{}"}
	t.one(into{&id, &s.name, &s.spec, &s.body},
		`SELECT chunk_id, coalesce(name, ''), spec, iif(?, body, NULL) FROM {db}.current_chunks WHERE row = ?`, include.Body, row)
	c := t.chunk(id, s, include)
	if include.Placements {
		c.Placements = t.placements(`SELECT chunk_id, iif(instance, 'instance', 'relates'), seq
			FROM {db}.current_placements CROSS JOIN {db}.current_chunks ON row = scope WHERE chunk = ? ORDER BY 1`, row)
	}
	return c
}

func (t *tx) placements(query string, args ...any) (all []Placement) {
	var p Placement
	t.each(into{&p.Scope, &p.Type, &p.Seq}, func() { all = append(all, p) }, query, args...)
	return all
}
