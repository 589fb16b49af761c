package catalog_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vrift/vrift/catalog"
)

// The universe is tiny, so that random writes collide with the rules often.
var (
	someID    = rapid.SampledFrom([]catalog.ChunkID{"a", "b", "c", "d", "e", "f"})
	someName  = rapid.SampledFrom([]string{"", "", "red", "green", "blue"})
	someWord  = rapid.SampledFrom([]string{"", "", "red", "one", "two", "k"})
	someType  = rapid.SampledFrom([]catalog.PlacementType{catalog.Instance, catalog.Instance, catalog.Relates})
	someSeq   = rapid.SampledFrom([]*int64{nil, nil, nil, new(int64(1)), new(int64(7))})
	someBody  = rapid.SampledFrom([]string{`{}`, `{"k":1}`, `{"k":"one"}`, `{"k":"one\ntwo"}`, `{"k":null,"l":["two"]}`})
	someRules = rapid.SampledFrom([]catalog.Spec{
		{}, {}, {}, {Ordered: true}, {Required: []string{"k"}}, {Unique: []string{"k"}}, {Accepts: []string{"red", "green"}},
	})
)

// machine runs the same operations on a catalog and on the model.
type machine struct {
	db       *catalog.DB
	branches map[string]catalog.CommitID
	states   map[catalog.CommitID]state
	commits  []catalog.CommitID
	outcomes map[string]int
}

func TestAgreesWithModel(t *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		check(t, seed.Set("1"))
	}
	outcomes := map[string]int{}
	rapid.Check(t, func(rt *rapid.T) {
		db, err := catalog.Open(filepath.Join(t.TempDir(), "db"))
		check(rt, err)
		defer db.Close()
		m := &machine{
			db, map[string]catalog.CommitID{catalog.Main: catalog.Root},
			map[catalog.CommitID]state{catalog.Root: emptyState()}, []catalog.CommitID{catalog.Root}, outcomes,
		}
		m.declare(rt, catalog.Main, drawTypes(rt))
		rt.Repeat(map[string]func(*rapid.T){
			"commit": m.commit, "commit again": m.commit, "commit once more": m.commit,
			"scope": m.scope, "get": m.get, "branch": m.branch, "compact": m.compact,
		})
	})
	for _, kind := range []string{"", "not found", "name", "ordered", "accepts", "required", "unique", "ambiguous_type", "compacted"} {
		if outcomes[kind] == 0 && !t.Failed() {
			t.Errorf("no operation had the outcome %q: %v", kind, outcomes)
		}
	}
}

// drawTypes sets up a scope with two types, which chance alone seldom does.
func drawTypes(t *rapid.T) (d catalog.Declaration) {
	on := func(scope catalog.ChunkID, how catalog.PlacementType) []catalog.Placement {
		return []catalog.Placement{{Scope: scope, Type: how}}
	}
	body := json.RawMessage(`{"k":1}`)
	return catalog.Declaration{Chunks: []catalog.ChunkDeclaration{
		{ID: "a", Body: body, Spec: catalog.Spec{Accepts: []string{"red", "green"}, Propagate: rapid.Bool().Draw(t, "propagate")}},
		{ID: "b", Body: body, Name: "red", Placements: on("a", catalog.Relates)},
		{ID: "c", Body: body, Name: "green", Placements: on("a", catalog.Relates)},
		{ID: "d", Body: body, Placements: slices.Concat(on("a", catalog.Instance), on("b", catalog.Instance))},
		{ID: "e", Body: body, Placements: slices.Concat(on("d", catalog.Instance), on("c", catalog.Instance))},
	}}
}

func drawDeclaration(t *rapid.T) (d catalog.Declaration) {
	removed := map[catalog.ChunkID]bool{}
	for _, id := range rapid.SliceOfNDistinct(someID, 0, 2, rapid.ID).Draw(t, "chunks") {
		c := catalog.ChunkDeclaration{ID: id, Remove: rapid.IntRange(0, 5).Draw(t, "remove") == 3}
		if removed[id] = c.Remove; !c.Remove {
			c.Name, c.Spec, c.Body = someName.Draw(t, "name"), someRules.Draw(t, "spec"), []byte(someBody.Draw(t, "body"))
			c.Spec.Propagate = rapid.Bool().Draw(t, "propagate")
		}
		d.Chunks = append(d.Chunks, c)
	}
	pair := rapid.Custom(func(t *rapid.T) catalog.PlacementKey { return key(someID.Draw(t, "chunk"), someID.Draw(t, "scope")) })
	for _, k := range rapid.SliceOfNDistinct(pair, 0, 4, rapid.ID).Draw(t, "placements") {
		p := catalog.PlacementDeclaration{Chunk: k.Chunk, Scope: k.Scope, Type: someType.Draw(t, "type"), Seq: someSeq.Draw(t, "seq")}
		p.Remove = rapid.IntRange(0, 4).Draw(t, "unplace") == 3
		switch {
		case k.Chunk == k.Scope || removed[k.Chunk] || removed[k.Scope]:
		case !p.Remove && len(d.Chunks) > 0 && d.Chunks[0].ID == k.Chunk:
			d.Chunks[0].Placements = append(d.Chunks[0].Placements, catalog.Placement{Scope: p.Scope, Type: p.Type, Seq: p.Seq})
		default:
			d.Placements = append(d.Placements, p)
		}
	}
	return d
}

// outcome names an error as the model does.
func outcome(err error) string {
	if e, ok := errors.AsType[*catalog.ValidationError](err); ok {
		return string(e.Rule)
	}
	switch {
	case err == nil:
		return ""
	case errors.As(err, new(*catalog.NameCollisionError)):
		return "name"
	case errors.As(err, new(*catalog.NotFoundError)):
		return "not found"
	}
	return err.Error()
}

func (m *machine) drawBranch(t *rapid.T) string {
	return rapid.SampledFrom(slices.Sorted(maps.Keys(m.branches))).Draw(t, "branch")
}

func (m *machine) commit(t *rapid.T) { m.declare(t, m.drawBranch(t), drawDeclaration(t)) }

func (m *machine) declare(t *rapid.T, branch string, d catalog.Declaration) {
	next, failures := m.states[m.branches[branch]].apply(d)
	commit, err := m.db.Commit(d, catalog.CommitOptions{Branch: branch, Parent: m.branches[branch]})
	m.outcomes[outcome(err)]++
	if len(failures) > 0 || err != nil {
		if !slices.Contains(failures, outcome(err)) {
			t.Fatalf("the commit gave %v, and the model one of %q", err, failures)
		}
		return
	}
	m.branches[branch], m.states[commit.ID], m.commits = commit.ID, next, append(m.commits, commit.ID)
}

// drawPoint picks a branch's head or any commit.
func (m *machine) drawPoint(t *rapid.T) (branch string, at, head catalog.CommitID) {
	if branch = m.drawBranch(t); rapid.Bool().Draw(t, "travel") {
		at = m.commits[rapid.IntRange(0, len(m.commits)-1).Draw(t, "commit")]
	}
	return branch, at, cmp.Or(at, m.branches[branch])
}

func (m *machine) get(t *rapid.T) {
	branch, at, head := m.drawPoint(t)
	id := someID.Draw(t, "id")
	got, err := m.db.Get(id, catalog.GetOptions{Branch: branch, At: at, Include: catalog.All()})
	check(t, err)
	same(t, got, m.states[head].get(id))
}

func (m *machine) scope(t *rapid.T) {
	branch, at, head := m.drawPoint(t)
	scopes := rapid.SliceOfN(someID, 0, 2).Draw(t, "scopes")
	opts := catalog.ScopeOptions{Branch: branch, At: at, Match: someWord.Draw(t, "word"), Include: catalog.All()}
	opts.Include.Rank, opts.Include.Snippet = false, false
	got, err := m.db.Scope(scopes, opts)
	if slices.ContainsFunc(scopes, func(id catalog.ChunkID) bool { return m.states[head].get(id) == nil }) {
		same(t, outcome(err), "not found")
		return
	}
	check(t, err)
	all := slices.Clone(got.Chunks)
	if opts.Match != "" {
		slices.SortFunc(got.Chunks, func(a, b catalog.Chunk) int { return strings.Compare(string(a.ID), string(b.ID)) })
	}
	want := m.states[head].scope(scopes, opts.Match)
	want.Head = head
	same(t, got, want)

	opts.Limit, opts.Offset = rapid.IntRange(1, 3).Draw(t, "limit"), rapid.IntRange(0, 3).Draw(t, "offset")
	if opts.Reverse = rapid.Bool().Draw(t, "reverse"); opts.Reverse {
		slices.Reverse(all)
	}
	got, err = m.db.Scope(scopes, opts)
	check(t, err)
	want.Chunks = all[min(opts.Offset, len(all)):min(opts.Offset+opts.Limit, len(all))]
	same(t, got, want)
}

func (m *machine) branch(t *rapid.T) {
	name := rapid.SampledFrom([]string{"side", "it's {db}"}).Draw(t, "name")
	if _, exists := m.branches[name]; exists {
		check(t, m.db.DeleteBranch(name))
		delete(m.branches, name)
		return
	}
	_, _, from := m.drawPoint(t)
	_, err := m.db.CreateBranch(name, from)
	check(t, err)
	m.branches[name] = from
}

// compact checks that the commits which remain read as they did.
func (m *machine) compact(t *rapid.T) {
	removed, err := m.db.Compact(m.drawBranch(t), rapid.IntRange(0, 3).Draw(t, "keep"))
	check(t, err)
	if removed == 0 {
		return
	}
	m.outcomes["compacted"]++
	before := len(m.commits)
	m.commits = slices.DeleteFunc(m.commits, func(id catalog.CommitID) bool {
		got, err := m.db.Scope(nil, catalog.ScopeOptions{At: id, Include: catalog.All()})
		if outcome(err) == "not found" {
			return true
		}
		check(t, err)
		same(t, got.Chunks, m.states[id].scope(nil, "").Chunks)
		return false
	})
	same(t, before-len(m.commits), removed)
}
