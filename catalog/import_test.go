package catalog_test

import (
	"encoding/json"
	"errors"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/vrift/vrift/catalog"
)

func TestImportedCommitsReadAsAtTheirSource(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	var dbs [2]*catalog.DB
	for i := range dbs {
		db, err := catalog.Open(filepath.Join(t.TempDir(), "catalog.db"))
		check(err)
		defer db.Close()
		dbs[i] = db
	}
	source, mirror := dbs[0], dbs[1]
	var last catalog.Commit
	for _, chunk := range []catalog.ChunkDeclaration{
		{ID: "notes", Spec: catalog.Spec{Ordered: true, Required: []string{"text"}}},
		{ID: "a", Body: json.RawMessage(`{"text":"walnut"}`), Placements: []catalog.Placement{{Scope: "notes"}}},
	} {
		d := catalog.Declaration{Chunks: []catalog.ChunkDeclaration{chunk}, Message: "add"}
		var err error
		last, err = source.Commit(d, catalog.CommitOptions{})
		check(errors.Join(err, mirror.Import(last, d), mirror.Import(last, d)))
	}
	if chunk, _ := mirror.Get("a", catalog.GetOptions{}); chunk != nil {
		t.Error("an import moved the branch")
	}
	if err := mirror.MoveBranch(catalog.Main, last.Parent, last.ID); !errors.Is(err, catalog.ErrHeadMoved) {
		t.Errorf("a move from the wrong head gives %v", err)
	}
	check(mirror.MoveBranch(catalog.Main, catalog.Root, last.ID))
	for scope, match := range map[catalog.ChunkID]string{"notes": "walnut", catalog.CommitsRoot: "", catalog.BranchesRoot: ""} {
		options := catalog.ScopeOptions{Match: match, Limit: 2, Include: catalog.Content()}
		want, wantErr := source.Scope([]catalog.ChunkID{scope}, options)
		got, gotErr := mirror.Scope([]catalog.ChunkID{scope}, options)
		if check(errors.Join(wantErr, gotErr)); len(got.Chunks) == 0 || !reflect.DeepEqual(got, want) {
			t.Errorf("%s is %+v, want %+v", scope, got, want)
		}
	}

	next := last.ID[:10] + "ZZZZZZZZZZZZZZZZ"
	breach := catalog.Declaration{Chunks: []catalog.ChunkDeclaration{{ID: "a"}}}
	for name, err := range map[string]error{
		"a broken rule":     mirror.Import(catalog.Commit{ID: next, Parent: last.ID}, breach),
		"an unknown parent": mirror.Import(catalog.Commit{ID: next, Parent: "00000000000000000000000001"}, catalog.Declaration{}),
		"an ID too early":   mirror.Import(catalog.Commit{ID: "00000000000000000000000001", Parent: last.ID}, catalog.Declaration{}),
		"an ID too late":    mirror.Import(catalog.Commit{ID: "7ZZZZZZZZZZZZZZZZZZZZZZZZZ", Parent: last.ID}, catalog.Declaration{}),
	} {
		if err == nil {
			t.Errorf("%s was imported", name)
		}
	}
}
