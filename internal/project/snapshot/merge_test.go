package snapshot

import (
	"flag"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// model is a tree of files: a string is a file's content, and a model a directory.
type model map[string]any

func check(t *rapid.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// mutate draws a tree that keeps much of base.
func mutate(t *rapid.T, base model, depth int) model {
	next := maps.Clone(base)
	for _, name := range []string{"a", "b", "c"} {
		dir, isDir := base[name].(model)
		switch choice := rapid.IntRange(0, 7).Draw(t, name); {
		case choice == 1:
			delete(next, name)
		case choice == 2 || choice == 3:
			next[name] = rapid.SampledFrom([]string{"x", "y", ""}).Draw(t, "content")
		case isDir && choice > 3:
			next[name] = mutate(t, dir, depth+1)
		case base[name] == nil && choice > 3 && depth < 2, choice == 4 && depth < 2:
			next[name] = mutate(t, model{}, depth+1)
		}
	}
	return next
}

func equal(a, b any) bool {
	x, aIsDir := a.(model)
	y, bIsDir := b.(model)
	if aIsDir || bIsDir {
		return aIsDir && bIsDir && maps.EqualFunc(x, y, equal)
	}
	return a == b
}

// merged is the three-way merge of two directories, and its conflicts.
func merged(path string, base, mine, theirs model, winner Side) (result model, conflicts []string) {
	result = model{}
	for _, name := range []string{"a", "b", "c"} {
		b, m, th := base[name], mine[name], theirs[name]
		bDir, _ := b.(model)
		mDir, mIsDir := m.(model)
		thDir, thIsDir := th.(model)
		switch {
		case equal(b, th) || equal(m, th):
		case mIsDir && thIsDir:
			var below []string
			m, below = merged(join(path, name), bDir, mDir, thDir, winner)
			conflicts = append(conflicts, below...)
		case equal(b, m):
			m = th
		default:
			if conflicts = append(conflicts, join(path, name)); winner == Theirs {
				m = th
			}
		}
		if m != nil {
			result[name] = m
		}
	}
	return result, conflicts
}

func (m model) store(t *rapid.T, batch *cas.Batch) tree.Entry {
	var entries []tree.Entry
	for name, value := range m {
		e := tree.Entry{Mode: 0o100644}
		if dir, ok := value.(model); ok {
			e = dir.store(t, batch)
		} else {
			var err error
			e.Digest, err = batch.Add([]byte(value.(string)))
			check(t, err)
			e.Size = int64(len(value.(string)))
		}
		e.Name = name
		entries = append(entries, e)
	}
	dir, err := tree.Write(batch, tree.Entry{Mode: 0o40755}, entries)
	check(t, err)
	return dir
}

// place puts each entry of a directory in the workspace as plain or as a binding.
func place(t *rapid.T, w Workspace, path string, dir tree.Entry) {
	entries, err := tree.Read(w.Store, dir.Digest)
	check(t, err)
	for _, e := range entries {
		at := join(path, e.Name)
		switch full := filepath.Join(w.Root, at); {
		case rapid.Bool().Draw(t, "bound"):
			check(t, w.Volume.Graft(state.Bound, at, e))
		case e.IsDir():
			check(t, os.Mkdir(full, 0o700))
			check(t, os.Chmod(full, fs.FileMode(e.Mode).Perm()))
			place(t, w, at, e)
		default:
			if rapid.Bool().Draw(t, "hides a binding") {
				check(t, w.Volume.Graft(state.Bound, at, dir))
			}
			check(t, tree.Export(t.Context(), w.Store, e, full, nil))
		}
	}
}

func TestMergeAgreesWithModel(outer *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		_ = seed.Set("1")
	}
	store, storeErr := cas.Open(outer.TempDir())
	rules, rulesErr := NewRules(config.History{}, nil)
	rapid.Check(outer, func(t *rapid.T) {
		check(t, storeErr)
		check(t, rulesErr)
		stored := func(files, virtual model) *Tree {
			batch := store.NewBatch()
			defer batch.Discard()
			result := Stored(store, files.store(t, batch), virtual.store(t, batch), "")
			check(t, batch.Commit())
			return result
		}
		base := mutate(t, mutate(t, model{}, 0), 0)
		mine, theirs := mutate(t, base, 0), mutate(t, base, 0)
		winner := rapid.SampledFrom([]Side{Mine, Theirs}).Draw(t, "winner")

		w := Workspace{Root: outer.TempDir(), Store: store, Rules: rules}
		var err error
		w.Volume, err = state.Open(w.Root, store)
		check(t, err)
		defer w.Volume.Close()
		start := stored(mine, mine)
		place(t, w, "", start.Files.Entry)
		check(t, w.Volume.Graft(state.Virtual, "", start.Virtual.Entry))

		before := stored(base, base)
		now, err := w.Scan(t.Context(), before, nil)
		check(t, err)
		merge, err := PlanMerge(before, now, stored(theirs, theirs), winner, rapid.Bool().Draw(t, "bind new"), GitView{})
		check(t, err)
		check(t, w.Apply(t.Context(), merge, nil))

		want, conflicts := merged("", base, mine, theirs, winner)
		_, virtualConflicts := merged(VirtualRoot, base, mine, theirs, winner)
		if !slices.Equal(merge.Conflicts, append(conflicts, virtualConflicts...)) {
			t.Fatalf("the conflicts are %q, want %q in each tree", merge.Conflicts, conflicts)
		}
		now, err = w.Scan(t.Context(), before, nil)
		check(t, err)
		check(t, now.Write(t.Context(), before, nil, func(cas.Digest, []byte) {}))
		changes, err := Diff(stored(want, want), Stored(store, now.Files.Entry, now.Virtual.Entry, ""))
		check(t, err)
		if len(changes) > 0 {
			t.Fatalf("the result differs from %v by %+v", want, changes)
		}
	})
}

func TestPatterns(t *testing.T) {
	all := parsePatterns(strings.Split("# note\n*.o\n!keep.o\n/top\nout/\ndocs/**/*.html\n/vrift/tmp\n", "\n"))
	for path, want := range map[string]bool{
		"a.o": true, "deep/a.o": true, "deep/keep.o": false, "top": true, "deep/top": false, "deep/out/": true, "out": false,
		"docs/a.html": true, "docs/x/y/a.html": true, "/vrift/tmp/": true, "/vrift/a.o": false, "vrift/tmp": false, "# note": false,
	} {
		if at, isDir := strings.CutSuffix(path, "/"); all.match(at, isDir) != want {
			t.Errorf("%s: want %v", path, want)
		}
	}
}
