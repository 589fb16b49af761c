package catalog

// dimensions returns the scopes that the intersection's chunks are placed on.
func (r *reader) dimensions() []Dimension {
	rows, edges := r.tally(r.members + ` m CROSS JOIN {db}.current_placements p ON p.chunk = m.row`)
	var dimensions []Dimension
	for _, edge := range edges {
		dimensions = append(dimensions, Dimension{Edge: edge})
	}
	// The dimensions of the whole catalog leave no scope beyond them.
	if !r.opts.Include.Edges || len(r.scopes) == 0 && r.query == "" {
		return dimensions
	}
	r.exec(`CREATE TEMP TABLE adjacent (row INTEGER PRIMARY KEY)`)
	r.exec(`INSERT INTO temp.adjacent SELECT value FROM json_each(?)`, list(rows))
	for i, row := range rows {
		_, dimensions[i].Edges = r.tally(`{db}.current_placements d CROSS JOIN {db}.current_placements p ON p.chunk = d.chunk
			WHERE d.scope = ? AND +p.scope NOT IN temp.adjacent`, row)
	}
	return dimensions
}

// tally counts the placements p of a FROM clause by scope, largest count first.
func (r *reader) tally(from string, args ...any) (rows []int64, edges []Edge) {
	var row int64
	var e Edge
	r.each(into{&row, &e.ID, &e.Name, &e.Count, &e.Instance}, func() {
		e.Relates = e.Count - e.Instance
		rows, edges = append(rows, row), append(edges, e)
	}, `SELECT row, chunk_id, coalesce(name, ''), n, instances FROM (
			SELECT p.scope, count(*) AS n, sum(p.instance) AS instances FROM `+from+` GROUP BY p.scope
		) CROSS JOIN {db}.current_chunks ON row = scope ORDER BY n DESC, chunk_id`, args...)
	return rows, edges
}
