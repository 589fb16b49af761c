package tree_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/scan"
	"github.com/vrift/vrift/internal/store/tree"
)

var must, tempDir, newStore, writeDir = tree.Must, tree.TempDir, tree.NewStore, tree.WriteDir

// plant creates a random directory, file or link at path.
func plant(t *testing.T, r *rand.Rand, path string, depth int) {
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	switch kind := r.IntN(8); {
	case depth == 0 || kind == 0 && depth < 3:
		must(t, os.Mkdir(path, 0o700))
		for i := range r.IntN(40) {
			plant(t, r, fmt.Sprint(path, "/", pick("a", "a b", "\n", "\xff", ".", "-", strings.Repeat("n", 250)), i), depth+1)
		}
		must(t, unix.Chmod(path, 0o500|r.Uint32N(0o10000)))
	case kind == 1:
		must(t, os.Symlink(pick("..", "a1", "/nowhere"), path))
	default:
		must(t, os.WriteFile(path, []byte(strings.Repeat(pick("", "x", "yz"), 1<<r.IntN(19))), 0o600))
		must(t, unix.Chmod(path, 0o400|r.Uint32N(0o10000)))
	}
	when := unix.NsecToTimespec(r.Int64N(2e18) - 1e17)
	must(t, unix.UtimesNanoAt(unix.AT_FDCWD, path, []unix.Timespec{when, when}, unix.AT_SYMLINK_NOFOLLOW))
}

func describe(t *testing.T, root string) map[string]string {
	all := map[string]string{}
	must(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		must(t, err)
		target, _ := os.Readlink(path)
		var content []byte
		if info.Mode().IsRegular() {
			content, err = os.ReadFile(path)
		}
		all[strings.TrimPrefix(path, root)] = fmt.Sprint(info.Mode(), info.ModTime(), target, cas.Sum(content))
		return err
	}))
	return all
}

var (
	firstSeed = flag.Uint64("seed", 0, "the seed of the first random tree")
	trees     = flag.Uint64("trees", 20, "how many random trees to try")
)

func TestRandomTreesSurviveTheRoundTrip(t *testing.T) {
	store := newStore(t)
	for seed := *firstSeed; seed < *firstSeed+*trees; seed++ {
		dir := tempDir(t)
		plant(t, rand.New(rand.NewPCG(seed, 0)), dir+"/in", 0)
		e, err := scan.Ingest(t.Context(), store, dir+"/in", scan.IngestOptions{})
		must(t, err)
		must(t, tree.Export(t.Context(), store, e, dir+"/out", nil))
		want := describe(t, dir+"/in")
		if got := describe(t, dir+"/out"); !maps.Equal(got, want) {
			t.Fatalf("seed %d: got %q, want %q", seed, got, want)
		}
		if again, err := scan.Ingest(t.Context(), store, dir+"/out", scan.IngestOptions{}); err != nil || again.Digest != e.Digest {
			t.Fatalf("seed %d: the copy has the digest %s, want %s: %v", seed, again.Digest, e.Digest, err)
		}
		if got := paths(t, store, e); len(got) != len(want) {
			t.Fatalf("seed %d: tree.Walk found %d entries, want %d", seed, len(got), len(want))
		}
	}
}

func paths(t *testing.T, store *cas.Store, e tree.Entry) (all []string) {
	must(t, tree.Walk(store, e, func(rel string, _ tree.Entry) error {
		all = append(all, rel)
		return nil
	}))
	return all
}

// sample returns a directory that holds sub/file.
func sample(t *testing.T) string {
	dir := tempDir(t)
	must(t, errors.Join(os.Mkdir(dir+"/sub", 0o755), os.WriteFile(dir+"/sub/file", []byte("content"), 0o644)))
	return dir
}

func wantError(t *testing.T, err error, code errcode.Code, mention string) {
	t.Helper()
	if errcode.Of(err) != code || !strings.Contains(err.Error(), mention) {
		t.Errorf("got %v, want the code %s and a mention of %s", err, code, mention)
	}
}

func TestIngestRefusesOrSkips(t *testing.T) {
	store, dir := newStore(t), sample(t)
	must(t, unix.Mkfifo(dir+"/pipe", 0o600))
	_, err := scan.Ingest(t.Context(), store, dir, scan.IngestOptions{})
	wantError(t, err, tree.SpecialFile, dir+"/pipe")
	_, err = scan.Ingest(t.Context(), store, dir+"/absent", scan.IngestOptions{})
	wantError(t, err, errcode.NotFound, dir+"/absent")

	e, err := scan.Ingest(t.Context(), store, dir, scan.IngestOptions{
		SkipSpecial: true,
		Skip:        func(rel string, isDir bool) bool { return rel == "sub/file" && !isDir },
	})
	must(t, err)
	if got := paths(t, store, e); !slices.Equal(got, []string{"", "sub"}) {
		t.Errorf("stored %q", got)
	}
}

func TestIngestNoticesAWriter(t *testing.T) {
	dir := sample(t)
	f, err := os.OpenFile(dir+"/sub/file", os.O_WRONLY, 0)
	must(t, err)
	defer f.Close()
	_, err = scan.Ingest(t.Context(), newStore(t), dir, scan.IngestOptions{RequireIdle: true})
	wantError(t, err, tree.InUse, dir+"/sub/file")
}

func TestFailedExportLeavesNothing(t *testing.T) {
	store, out := newStore(t), tempDir(t)
	e, err := scan.Ingest(t.Context(), store, sample(t), scan.IngestOptions{})
	must(t, err)
	wantError(t, tree.Export(t.Context(), store, e, out, nil), errcode.Exists, out)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := tree.Export(ctx, store, e, out+"/copy", nil); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: got %v", err)
	}

	object := store.Path(cas.Sum([]byte("content")))
	must(t, errors.Join(os.Remove(object), os.WriteFile(object, []byte("CONTENT"), 0o600)))
	wantError(t, tree.Export(t.Context(), store, e, out+"/copy", nil), errcode.Damaged, out+"/copy/sub/file")
	if left, _ := os.ReadDir(out); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestDepthLimit(t *testing.T) {
	store, out := newStore(t), tempDir(t)
	e := writeDir(t, store)
	for range tree.MaxDepth {
		e = writeDir(t, store, e)
	}
	must(t, tree.Export(t.Context(), store, e, out+"/deepest", nil))
	_, err := scan.Ingest(t.Context(), store, out, scan.IngestOptions{})
	wantError(t, err, tree.TooDeep, "2048")
	wantError(t, tree.Export(t.Context(), store, writeDir(t, store, e), out+"/deeper", nil), tree.TooDeep, "2048")
}
