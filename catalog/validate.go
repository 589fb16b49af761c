package catalog

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
)

// clause is one spec of a scope's contract, with the chunk that declares it.
type clause struct {
	Spec
	owner int64
}

func isOrdered(contract []clause) bool {
	return slices.ContainsFunc(contract, func(c clause) bool { return c.Ordered })
}

// contract returns the rules for the instances of a scope: its own spec unless
// that propagates, and the propagating specs of all it is an instance of.
func (t *tx) contract(scope int64) []clause {
	var contract []clause
	var owner int64
	var text string
	var inherited bool
	t.each(into{&owner, &text, &inherited}, func() {
		if spec := t.decodeSpec(text); spec.Propagate == inherited {
			contract = append(contract, clause{spec, owner})
		}
	}, `WITH RECURSIVE above(row, inherited) AS (
			SELECT ?, 0
			UNION SELECT scope, 1 FROM above CROSS JOIN {db}.current_placements ON chunk = above.row WHERE instance)
		SELECT row, spec, inherited FROM above CROSS JOIN {db}.current_chunks USING (row) WHERE spec != '{}'`, scope)
	return contract
}

func (w *writer) contract(scope int64) []clause {
	contract, ok := w.contracts[scope]
	if !ok {
		contract = w.tx.contract(scope)
		w.contracts[scope] = contract
	}
	return contract
}

// validate keeps the whole branch within the rules. The state before the
// declaration was, so it looks only at what the declaration can have broken.
func (w *writer) validate() {
	touched := maps.Clone(w.written)
	maps.Copy(touched, w.moved)
	rows := touched.list()
	w.checkNames(rows)

	// A contract changes with a spec, with the scopes above, and with the
	// types that a scope accepts. All instances below are then in doubt.
	changed := maps.Clone(w.reshaped)
	maps.Copy(changed, w.moved)
	for _, row := range column[int64](w.tx, `
		SELECT row FROM current_chunks WHERE spec ->> 'accepts' IS NOT NULL AND row IN (
			SELECT value FROM json_each(?1)
			UNION SELECT p.scope FROM json_each(?2) CROSS JOIN current_placements p ON p.chunk = value
				WHERE EXISTS (SELECT 1 FROM current_placements WHERE scope = value))`, w.left.list(), rows) {
		changed[row] = true
	}
	whole := rowSet{}
	for _, scope := range column[int64](w.tx, `
		WITH RECURSIVE below(row) AS (
			SELECT value FROM json_each(?)
			UNION SELECT chunk FROM below CROSS JOIN current_placements ON scope = below.row WHERE instance)
		SELECT row FROM below WHERE EXISTS (SELECT 1 FROM current_placements WHERE scope = below.row)`, changed.list()) {
		whole[scope] = true
		w.checkScope(scope, "")
	}
	var scope int64
	var members string
	w.each(into{&scope, &members}, func() {
		if !whole[scope] {
			w.checkScope(scope, members)
		}
	}, `SELECT scope, json_group_array(chunk) FROM json_each(?) CROSS JOIN current_placements ON chunk = value
		WHERE instance GROUP BY scope`, rows)
}

func (w *writer) checkNames(rows string) {
	var e NameCollisionError
	if w.one(into{&e.Scope, &e.Name}, `
		SELECT s.chunk_id, c.name FROM json_each(?)
		CROSS JOIN current_chunks c ON c.row = value
		CROSS JOIN current_chunks twin ON twin.branch = c.branch AND twin.name = c.name AND twin.row != c.row
		CROSS JOIN current_placements p ON p.chunk = c.row AND p.instance
		CROSS JOIN current_placements q ON q.scope = p.scope AND q.chunk = twin.row AND q.instance
		CROSS JOIN current_chunks s ON s.row = p.scope LIMIT 1`, rows) {
		w.fail(&e)
	}
}

// instance is a chunk under a contract.
type instance struct {
	row  int64
	id   ChunkID
	seq  *int64
	body map[string]any
}

// checkScope checks the listed instances of a scope, or all for "".
func (w *writer) checkScope(scope int64, rows string) {
	contract := w.contract(scope)
	if len(contract) == 0 {
		return
	}
	var unique []string
	for _, c := range contract {
		unique = append(unique, c.Unique...)
	}
	query, args := `SELECT row, chunk_id, seq, body FROM current_placements CROSS JOIN current_chunks ON row = chunk
		WHERE scope = ? AND instance`, []any{scope}
	if rows != "" && unique == nil {
		query, args = query+` AND chunk IN (SELECT value FROM json_each(?))`, append(args, rows)
	}
	var in instance
	var body []byte
	holders := map[[2]string]ChunkID{}
	w.each(into{&in.row, &in.id, &in.seq, &body}, func() {
		in.body = nil
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.UseNumber()
		w.fail(decoder.Decode(&in.body))
		for _, c := range contract {
			w.checkClause(scope, c, in)
		}
		for _, key := range unique {
			if in.body[key] == nil {
				continue
			}
			canonical, err := json.Marshal(in.body[key]) // sorts the keys of objects
			w.fail(err)
			value := [2]string{key, string(canonical)}
			if other, taken := holders[value]; taken && other != in.id {
				w.violation(scope, in, RuleUnique, "chunk %q has the same %q", other, key)
			}
			holders[value] = in.id
		}
	}, query, args...)
}

func (w *writer) checkClause(scope int64, c clause, in instance) {
	var other ChunkID
	switch {
	case !c.Ordered:
	case in.seq == nil:
		w.violation(scope, in, RuleOrdered, "it has no seq")
	case w.one(into{&other}, `SELECT chunk_id FROM current_placements INDEXED BY idx_current_placements_seq
		CROSS JOIN current_chunks ON row = chunk WHERE scope = ? AND seq = ? AND instance AND chunk != ?`, scope, in.seq, in.row):
		w.violation(scope, in, RuleOrdered, "chunk %q has the seq %d too", other, *in.seq)
	}
	for _, key := range c.Required {
		if in.body[key] == nil {
			w.violation(scope, in, RuleRequired, "its body lacks %q", key)
		}
	}
	if len(c.Accepts) == 0 {
		return
	}
	types := column[string](w.tx, `SELECT name FROM current_placements member
		CROSS JOIN current_placements type ON type.scope = ? AND type.chunk = member.scope
		CROSS JOIN current_chunks ON row = member.scope
		WHERE member.chunk = ? AND member.instance AND name IN (SELECT value FROM json_each(?))`, c.owner, in.row, list(c.Accepts))
	if len(types) == 0 {
		w.violation(scope, in, RuleAccepts, "it is an instance of none of %q", c.Accepts)
	} else if len(types) > 1 {
		w.violation(scope, in, RuleAmbiguousType, "it is an instance of each of %q", types)
	}
}

func (w *writer) violation(scope int64, in instance, rule Rule, format string, args ...any) {
	e := &ValidationError{Chunk: in.id, Rule: rule, Detail: fmt.Sprintf(format, args...)}
	w.one(into{&e.Scope}, `SELECT chunk_id FROM current_chunks WHERE row = ?`, scope)
	w.fail(e)
}
