package tree

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
)

// The helpers, for the tests that import package scan and so lie outside this one.
var Must, TempDir, NewStore, WriteDir = must, tempDir, newStore, writeDir

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// tempDir is on a tmpfs if there is one, where flushes cost nothing.
func tempDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("/dev/shm", "vrift-test-")
	if err != nil {
		dir = t.TempDir()
	}
	t.Cleanup(func() { must(t, RemoveAll(dir)) })
	return dir
}

func newStore(t testing.TB) *cas.Store {
	t.Helper()
	store, err := cas.Open(tempDir(t))
	must(t, err)
	return store
}

func writeDir(t testing.TB, store *cas.Store, entries ...Entry) Entry {
	t.Helper()
	batch := store.NewBatch()
	dir, err := Write(batch, Entry{Name: "d", Mode: unix.S_IFDIR | 0o755}, entries)
	must(t, errors.Join(err, batch.Commit()))
	return dir
}

var samples = []Entry{
	{Name: "a", Mode: unix.S_IFREG | 0o644, Mtime: -1, Digest: cas.Sum([]byte("a")), Size: 1},
	{Name: "b\n", Mode: unix.S_IFLNK | 0o777, Mtime: 1 << 62, Target: "../x"},
	{Name: "\xff", Mode: unix.S_IFDIR | 0o500, Digest: cas.Sum(nil), Size: 3, BindingParent: true},
}

func TestOrderDoesNotMatter(t *testing.T) {
	store := newStore(t)
	dir := writeDir(t, store, samples[2], samples[0], samples[1])
	got, err := Read(store, dir.Digest)
	if err != nil || !slices.Equal(got, samples) || dir.Size != 1 {
		t.Errorf("got %+v in %+v, %v", got, dir, err)
	}
}

func TestInvalidDirectoriesAreRefused(t *testing.T) {
	store := newStore(t)
	file := func(name string) Entry { return Entry{Name: name, Mode: unix.S_IFREG} }
	for _, entries := range [][]Entry{
		{file("")}, {file(".")}, {file("..")}, {file("../x")}, {file("a\x00")}, {file(strings.Repeat("n", 256))},
		{{Name: "twice", Mode: unix.S_IFLNK, Target: "elsewhere"}, file("twice")},
		{{Name: "link", Mode: unix.S_IFLNK}},
		{{Name: "device", Mode: unix.S_IFBLK}},
	} {
		dir := tempDir(t)
		err := Export(t.Context(), store, writeDir(t, store, entries...), dir+"/out", nil)
		if left, _ := os.ReadDir(dir); errcode.Of(err) != errcode.Damaged || len(left) > 0 {
			t.Errorf("%+v: got %v, and left %v", entries, err, left)
		}
	}
}

func TestNewerVersionIsRefused(t *testing.T) {
	store := newStore(t)
	d, err := store.Put([]byte(magic + "\x02"))
	must(t, err)
	if _, err := Read(store, d); errcode.Of(err) != errcode.NewerFormat {
		t.Errorf("got %v", err)
	}
}

func FuzzRead(f *testing.F) {
	store := newStore(f)
	whole, err := store.ReadAll(writeDir(f, store, slices.Clone(samples)...).Digest)
	must(f, err)
	for n := 0; n < len(whole); n += 9 {
		f.Add(bytes.Clone(whole[:len(whole)-n]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := store.Put(data)
		must(t, err)
		defer os.Remove(store.Path(d))
		entries, err := Read(store, d)
		if err != nil {
			return
		}
		again, err := Read(store, writeDir(t, store, slices.Clone(entries)...).Digest)
		if err != nil || !slices.Equal(entries, again) {
			t.Errorf("%+v came back as %+v, %v", entries, again, err)
		}
	})
}
