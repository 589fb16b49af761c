package catalog_test

import (
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
)

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func check(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// same compares values by their JSON.
func same(t failer, got, want any) {
	t.Helper()
	g, _ := json.Marshal(got)
	w, _ := json.Marshal(want)
	if string(g) != string(w) {
		t.Fatalf("\n got %s\nwant %s", g, w)
	}
}

func openAt(t testing.TB, path string) *catalog.DB {
	t.Helper()
	db, err := catalog.Open(path)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func open(t testing.TB) *catalog.DB { return openAt(t, filepath.Join(t.TempDir(), "a ?#% b", "db")) }

// chunk declares an instance of the given scopes.
func chunk(id catalog.ChunkID, body string, scopes ...catalog.ChunkID) catalog.ChunkDeclaration {
	c := catalog.ChunkDeclaration{ID: id, Body: json.RawMessage(body)}
	for _, scope := range scopes {
		c.Placements = append(c.Placements, catalog.Placement{Scope: scope})
	}
	return c
}

func try(db *catalog.DB, chunks ...catalog.ChunkDeclaration) (catalog.Commit, error) {
	return db.Commit(catalog.Declaration{Chunks: chunks}, catalog.CommitOptions{})
}

func put(t testing.TB, db *catalog.DB, chunks ...catalog.ChunkDeclaration) catalog.Commit {
	t.Helper()
	commit, err := try(db, chunks...)
	check(t, err)
	return commit
}

func ids(t testing.TB, db *catalog.DB, opts catalog.ScopeOptions, scopes ...catalog.ChunkID) string {
	t.Helper()
	opts.Include.Chunks = true
	result, err := db.Scope(scopes, opts)
	check(t, err)
	var found []string
	for _, c := range result.Chunks {
		found = append(found, string(c.ID))
	}
	return strings.Join(found, " ")
}

func TestMinimalResult(t *testing.T) {
	db := open(t)
	commit := put(t, db, chunk("s", ""), chunk("", `{"a": 1}`, "s"))
	got, err := db.Scope([]catalog.ChunkID{"s"}, catalog.ScopeOptions{})
	check(t, err)
	same(t, got, catalog.ScopeResult{Head: commit.ID, Total: 2, InScope: 1, InScopeInstance: 1})
	generated := commit.ChunksModified[1]
	same(t, commit.PlacementsModified, []catalog.PlacementKey{key(generated, "s")})
	bare, err := db.Get(generated, catalog.GetOptions{})
	check(t, err)
	same(t, bare, catalog.Chunk{ID: generated})
}

func TestSeqsAreAssignedInTurn(t *testing.T) {
	db := open(t)
	explicit := chunk("b", "")
	explicit.Placements = []catalog.Placement{{Scope: "s", Seq: new(int64(10))}}
	// The scope becomes ordered only by the last placement of the declaration.
	put(t, db, chunk("c", "", "s"), explicit, chunk("a", "", "s"), chunk("s", "", "kind"),
		catalog.ChunkDeclaration{ID: "kind", Spec: catalog.Spec{Ordered: true, Propagate: true}})
	same(t, ids(t, db, catalog.ScopeOptions{}, "s"), "c b a")
	last, err := db.Get("a", catalog.GetOptions{Include: catalog.Content()})
	check(t, err)
	same(t, last.Placements[0].Seq, 11)
}

func TestUniqueComparesValues(t *testing.T) {
	db := open(t)
	put(t, db, catalog.ChunkDeclaration{ID: "s", Spec: catalog.Spec{Unique: []string{`a."b`}}},
		chunk("x", `{"a.\"b": {"p": 1, "q": 2}}`, "s"),
		chunk("big", `{"a.\"b": 9007199254740992}`, "s"), chunk("bigger", `{"a.\"b": 9007199254740993}`, "s"))
	_, err := try(db, chunk("y", `{"a.\"b": {"q": 2, "p": 1}}`, "s"))
	same(t, outcome(err), "unique")
}

func TestRefusedDeclarations(t *testing.T) {
	db := open(t)
	head := put(t, db, chunk("s", "")).ID
	for want, cases := range map[error][][]catalog.ChunkDeclaration{
		catalog.ErrMalformed: {
			{chunk("a", ""), chunk("a", "")},
			{chunk("a", "[]")},
			{chunk("a", "{")},
			{chunk("a", " ")},
			{chunk("a", "{\"k\":\"\xff\"}")},
			{chunk("a", strings.Repeat(`{"k":`, 101)+"1"+strings.Repeat("}", 101))},
			{chunk("a\x00", "")},
			{chunk(catalog.ChunkID(strings.Repeat("a", catalog.MaxNameBytes+1)), "")},
			{chunk("a", "", "a")},
			{chunk("a", "", "s", "s")},
			{{ID: "a", Placements: []catalog.Placement{{Scope: "s", Type: "other"}}}},
			{{Remove: true}},
			{{ID: "s", Remove: true}, chunk("a", "", "s")},
		},
		catalog.ErrVirtualChunk: {
			{chunk(catalog.BranchesRoot, "")},
			{chunk("a", "", catalog.CommitsRoot)},
			{chunk(catalog.Main, "")},
			{{ID: catalog.ChunkID(head), Remove: true}},
		},
	} {
		for i, chunks := range cases {
			if _, err := try(db, chunks...); !errors.Is(err, want) {
				t.Errorf("case %d: got %v, want %v", i, err, want)
			}
		}
	}
	got, err := db.Scope(nil, catalog.ScopeOptions{})
	check(t, err)
	same(t, []any{got.Head, got.Total}, []any{head, 1})
}

func TestSearch(t *testing.T) {
	db := open(t)
	put(t, db, chunk("dash", `{"text": "use foo-bar here"}`), chunk("apart", `{"text": "bar and then foo or NOT"}`),
		chunk("path", `{"log": ["first\nerror[E0308]: in a::b <Vec>"]}`), chunk("often", `{"text": "foo foo foo"}`))
	for text, want := range map[string]string{
		"foo-bar": "dash", "foo bar": "dash apart", `"then foo"`: "apart", `"foo then"`: "", "a::b": "path", "e0308": "path",
		"error": "path", "E03*": "path", "NOT": "apart", `<Vec> "`: "path", "log": "path", "::": "", "*": "", "a\x00b": "path",
		"'; DROP TABLE commits; --": "", "foo": "often dash apart", " ": "apart dash often path",
	} {
		if got := ids(t, db, catalog.ScopeOptions{Match: text}); got != want {
			t.Errorf("%q found %q, want %q", text, got, want)
		}
	}
	same(t, ids(t, db, catalog.ScopeOptions{Match: "foo NOT bar", MatchSyntax: true}), "often")
	if _, err := db.Scope(nil, catalog.ScopeOptions{Match: "a::b", MatchSyntax: true}); !errors.Is(err, catalog.ErrMalformed) {
		t.Errorf("bad syntax gave %v", err)
	}
	got, err := db.Scope(nil, catalog.ScopeOptions{Match: "here", Include: catalog.All()})
	check(t, err)
	if c := got.Chunks[0]; c.Rank >= 0 || c.Snippet != "text use foo-bar «here»" {
		t.Errorf("rank %v, snippet %q", c.Rank, c.Snippet)
	}
}

func TestVirtualChunks(t *testing.T) {
	db := open(t)
	first, err := db.Commit(catalog.Declaration{Message: "fix the parser"}, catalog.CommitOptions{DispatchID: "d1"})
	check(t, err)
	second := put(t, db, chunk("real", ""))
	_, err = db.CreateBranch("side", first.ID)
	check(t, err)

	same(t, ids(t, db, catalog.ScopeOptions{}, catalog.BranchesRoot), "main side")
	same(t, ids(t, db, catalog.ScopeOptions{}, catalog.CommitsRoot), fmt.Sprint(second.ID, " ", first.ID, " ", catalog.Root))
	same(t, ids(t, db, catalog.ScopeOptions{Branch: "side", Limit: 1}, catalog.CommitsRoot), first.ID)
	same(t, ids(t, db, catalog.ScopeOptions{At: first.ID, Offset: 1}, catalog.CommitsRoot), catalog.Root)
	same(t, ids(t, db, catalog.ScopeOptions{Match: "parser"}, catalog.CommitsRoot), first.ID)
	same(t, ids(t, db, catalog.ScopeOptions{}, catalog.CommitsRoot, catalog.BranchesRoot), "")

	get := func(id catalog.ChunkID) *catalog.Chunk {
		c, err := db.Get(id, catalog.GetOptions{Include: catalog.All()})
		check(t, err)
		return c
	}
	same(t, get("side").Body, map[string]any{"head": first.ID})
	same(t, get(catalog.CommitsRoot).Spec.Ordered, true)
	commit := get(catalog.ChunkID(first.ID))
	same(t, commit.Placements, []catalog.Placement{{Scope: catalog.CommitsRoot, Type: catalog.Instance, Seq: new(int64(1))}})
	if !strings.Contains(string(commit.Body), `"message":"fix the parser","dispatch_id":"d1"`) {
		t.Errorf("a commit's body is %s", commit.Body)
	}
	if _, err := db.Scope([]catalog.ChunkID{"real", catalog.CommitsRoot}, catalog.ScopeOptions{}); !errors.Is(err, catalog.ErrMalformed) {
		t.Errorf("mixed scopes gave %v", err)
	}
	for _, name := range []string{"side", "real", string(catalog.BranchesRoot)} {
		_, err = db.CreateBranch(name, catalog.Root)
		same(t, outcome(err), "name")
	}
	_, err = db.CreateBranch("other", "nowhere")
	same(t, outcome(err), "not found")
	same(t, outcome(db.DeleteBranch("other")), "not found")
	same(t, errors.Is(db.DeleteBranch(catalog.Main), catalog.ErrMalformed), true)
}

func TestRacingHandles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	var winners atomic.Int32
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			db, err := catalog.Open(path)
			if err != nil {
				t.Error(err)
				return
			}
			defer db.Close()
			if _, err = db.Commit(catalog.Declaration{}, catalog.CommitOptions{Parent: catalog.Root}); err == nil {
				winners.Add(1)
			} else if !errors.Is(err, catalog.ErrHeadMoved) {
				t.Error(err)
			}
			if _, err := try(db, catalog.ChunkDeclaration{ID: "s", Spec: catalog.Spec{Ordered: true}}, chunk("", "", "s")); err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	same(t, winners.Load(), 1)
	same(t, len(strings.Fields(ids(t, openAt(t, path), catalog.ScopeOptions{}, "s"))), 8)
}

func TestOpenRefusesOtherFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	check(t, openAt(t, path).Sync())
	raw, err := sql.Open("sqlite", path)
	check(t, err)
	_, err = raw.Exec("PRAGMA user_version = 99")
	check(t, errors.Join(err, raw.Close()))
	_, err = catalog.Open(path)
	same(t, errcode.Of(err), errcode.NewerFormat)

	for _, content := range []string{"", strings.Repeat("not a database ", 100)} {
		path = filepath.Join(t.TempDir(), "db")
		check(t, os.WriteFile(path, []byte(content), 0o600))
		if _, err = catalog.Open(path); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v", err)
		}
	}
}
