package catalog_test

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/vrift/vrift/catalog"
)

// state is the model of one commit: plain maps, copied whole by each write
// and checked whole against the rules.
type state struct {
	chunks map[catalog.ChunkID]catalog.ChunkDeclaration
	placed map[catalog.PlacementKey]catalog.Placement
}

func emptyState() state {
	return state{map[catalog.ChunkID]catalog.ChunkDeclaration{}, map[catalog.PlacementKey]catalog.Placement{}}
}

func key(chunk, scope catalog.ChunkID) catalog.PlacementKey {
	return catalog.PlacementKey{Chunk: chunk, Scope: scope}
}

// apply returns the next state and every kind of error that it may fail with.
func (s state) apply(d catalog.Declaration) (state, []string) {
	next := state{maps.Clone(s.chunks), maps.Clone(s.placed)}
	var placements []catalog.PlacementDeclaration
	for _, c := range d.Chunks {
		if _, ok := next.chunks[c.ID]; c.Remove && !ok {
			return s, []string{"not found"}
		}
		next.chunks[c.ID] = c
		if c.Remove {
			delete(next.chunks, c.ID)
			maps.DeleteFunc(next.placed, func(k catalog.PlacementKey, _ catalog.Placement) bool { return k.Chunk == c.ID || k.Scope == c.ID })
		}
		for _, p := range c.Placements {
			placements = append(placements, catalog.PlacementDeclaration{Chunk: c.ID, Scope: p.Scope, Type: p.Type, Seq: p.Seq})
		}
	}
	placements = append(placements, d.Placements...)
	for _, p := range placements {
		if next.chunks[p.Chunk].ID == "" || next.chunks[p.Scope].ID == "" {
			return s, []string{"not found"}
		}
		k := key(p.Chunk, p.Scope)
		next.placed[k] = catalog.Placement{Scope: p.Scope, Type: p.Type, Seq: next.placed[k].Seq}
		if p.Remove {
			delete(next.placed, k)
		}
	}
	for _, p := range placements {
		if p.Remove {
			continue
		}
		if p.Seq == nil && next.ordered(p.Scope) {
			p.Seq = new(next.lastSeq(p.Scope) + 1)
		}
		next.placed[key(p.Chunk, p.Scope)] = catalog.Placement{Scope: p.Scope, Type: p.Type, Seq: p.Seq}
	}
	return next, next.violations()
}

func (s state) lastSeq(scope catalog.ChunkID) (last int64) {
	for _, p := range s.placed {
		if p.Scope == scope && p.Seq != nil {
			last = max(last, *p.Seq)
		}
	}
	return last
}

func (s state) isInstance(chunk, scope catalog.ChunkID) bool {
	return s.placed[key(chunk, scope)].Type == catalog.Instance
}

func (s state) isOn(chunk, scope catalog.ChunkID) bool { return s.placed[key(chunk, scope)].Type != "" }

// contract returns the chunks whose specs bind the instances of scope.
func (s state) contract(scope catalog.ChunkID) (owners []catalog.ChunkDeclaration) {
	if own := s.chunks[scope]; !own.Spec.Propagate {
		owners = append(owners, own)
	}
	seen := map[catalog.ChunkID]bool{}
	var climb func(catalog.ChunkID)
	climb = func(from catalog.ChunkID) {
		for id, c := range s.chunks {
			if s.isInstance(from, id) && !seen[id] {
				if seen[id] = true; c.Spec.Propagate {
					owners = append(owners, c)
				}
				climb(id)
			}
		}
	}
	climb(scope)
	return owners
}

func (s state) ordered(scope catalog.ChunkID) bool {
	return slices.ContainsFunc(s.contract(scope), func(c catalog.ChunkDeclaration) bool { return c.Spec.Ordered })
}

func (s state) field(id catalog.ChunkID, name string) any {
	var body map[string]any
	_ = json.Unmarshal(s.chunks[id].Body, &body)
	return body[name]
}

func (s state) violations() (found []string) {
	note := func(broken bool, rule catalog.Rule) {
		if broken {
			found = append(found, string(rule))
		}
	}
	for k, p := range s.placed {
		if p.Type != catalog.Instance {
			continue
		}
		shares := func(same func(catalog.ChunkID) bool) bool {
			for other := range s.chunks {
				if other != k.Chunk && s.isInstance(other, k.Scope) && same(other) {
					return true
				}
			}
			return false
		}
		name := s.chunks[k.Chunk].Name
		note(name != "" && shares(func(o catalog.ChunkID) bool { return s.chunks[o].Name == name }), "name")
		for _, owner := range s.contract(k.Scope) {
			note(owner.Spec.Ordered && (p.Seq == nil || shares(func(o catalog.ChunkID) bool {
				seq := s.placed[key(o, k.Scope)].Seq
				return seq != nil && *seq == *p.Seq
			})), catalog.RuleOrdered)
			for _, f := range owner.Spec.Required {
				note(s.field(k.Chunk, f) == nil, catalog.RuleRequired)
			}
			for _, f := range owner.Spec.Unique {
				value := s.field(k.Chunk, f)
				note(value != nil && shares(func(o catalog.ChunkID) bool { return s.field(o, f) == value }), catalog.RuleUnique)
			}
			types := 0
			for id, c := range s.chunks {
				if slices.Contains(owner.Spec.Accepts, c.Name) && s.isOn(id, owner.ID) && s.isInstance(k.Chunk, id) {
					types++
				}
			}
			note(len(owner.Spec.Accepts) > 0 && types == 0, catalog.RuleAccepts)
			note(types > 1, catalog.RuleAmbiguousType)
		}
	}
	return found
}

func (s state) ids() []catalog.ChunkID { return slices.Sorted(maps.Keys(s.chunks)) }

func (s state) get(id catalog.ChunkID) *catalog.Chunk {
	c, ok := s.chunks[id]
	if !ok {
		return nil
	}
	chunk := &catalog.Chunk{ID: id, Name: c.Name, Spec: &c.Spec, Body: c.Body}
	for _, scope := range s.ids() {
		if s.isOn(id, scope) {
			chunk.Placements = append(chunk.Placements, s.placed[key(id, scope)])
		}
	}
	return chunk
}

func (s state) matches(id catalog.ChunkID, word string) bool {
	text := s.chunks[id].Name + " " + strings.ReplaceAll(string(s.chunks[id].Body), `\n`, " ")
	return word == "" || slices.Contains(strings.FieldsFunc(text, func(r rune) bool { return !unicode.IsLetter(r) }), word)
}

// scope gives matches in the order of their IDs: the model does not rank.
func (s state) scope(scopes []catalog.ChunkID, word string) catalog.ScopeResult {
	result := catalog.ScopeResult{Total: len(s.chunks)}
	var members []catalog.ChunkID
	for _, id := range s.ids() {
		if !s.matches(id, word) || slices.ContainsFunc(scopes, func(scope catalog.ChunkID) bool { return !s.isOn(id, scope) }) {
			continue
		}
		members = append(members, id)
		if !slices.ContainsFunc(scopes, func(scope catalog.ChunkID) bool { return !s.isInstance(id, scope) }) {
			result.InScopeInstance++
		}
		if !slices.ContainsFunc(scopes, func(scope catalog.ChunkID) bool { return s.isInstance(id, scope) }) {
			result.InScopeRelates++
		}
	}
	if i := slices.IndexFunc(scopes, s.ordered); i >= 0 && word == "" {
		seq := func(id catalog.ChunkID) int64 { return *cmp.Or(s.placed[key(id, scopes[i])].Seq, new(int64(1<<62))) }
		slices.SortStableFunc(members, func(a, b catalog.ChunkID) int { return cmp.Compare(seq(a), seq(b)) })
	}
	result.InScope = len(members)
	for _, id := range members {
		result.Chunks = append(result.Chunks, *s.get(id))
	}
	adjacent := s.tally(members)
	for _, dimension := range adjacent {
		on := slices.DeleteFunc(s.ids(), func(id catalog.ChunkID) bool { return !s.isOn(id, dimension.ID) })
		beyond := slices.DeleteFunc(s.tally(on), func(e catalog.Edge) bool {
			return slices.ContainsFunc(adjacent, func(a catalog.Edge) bool { return a.ID == e.ID })
		})
		result.Dimensions = append(result.Dimensions, catalog.Dimension{Edge: dimension, Edges: beyond})
	}
	return result
}

func (s state) tally(chunks []catalog.ChunkID) (edges []catalog.Edge) {
	for _, scope := range s.ids() {
		e := catalog.Edge{ID: scope, Name: s.chunks[scope].Name}
		for _, id := range chunks {
			if s.isInstance(id, scope) {
				e.Instance++
			} else if s.isOn(id, scope) {
				e.Relates++
			}
		}
		if e.Count = e.Instance + e.Relates; e.Count > 0 {
			edges = append(edges, e)
		}
	}
	slices.SortStableFunc(edges, func(a, b catalog.Edge) int { return b.Count - a.Count })
	return edges
}
