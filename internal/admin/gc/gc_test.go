package gc

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

type world struct {
	*testing.T
	home  home.Home
	store *cas.Store
}

func newWorld(t *testing.T) world {
	t.Setenv("VRIFT_CAS_ROOT", "")
	w := world{T: t}
	var err error
	w.home, err = home.At(t.TempDir())
	w.must(err)
	w.store, err = w.home.Store()
	w.must(err)
	w.store.Release()
	return w
}

func (w world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// garbage stores a directory with one file, and holds neither.
func (w world) garbage(text string) (dir, file tree.Entry) {
	batch := w.store.NewBatch()
	defer batch.Discard()
	d, err := batch.Add([]byte(text))
	w.must(err)
	file = tree.Entry{Name: "f", Mode: unix.S_IFREG | 0o644, Digest: d, Size: int64(len(text))}
	dir, err = tree.Write(batch, tree.Entry{Mode: unix.S_IFDIR | 0o755}, []tree.Entry{file})
	w.must(err)
	w.must(batch.Commit())
	return dir, file
}

func (w world) workspace(e tree.Entry) *state.Volume {
	v, err := state.Open(w.TempDir(), w.store)
	w.must(err)
	w.Cleanup(func() { _ = v.Close() })
	w.must(v.Graft(state.Virtual, "d", e))
	return v
}

// collect runs between after the marking, and before the sweep.
func (w world) collect(between func()) {
	w.Helper()
	c, err := begin(w.home, Options{})
	w.must(err)
	defer c.collector.Close()
	w.must(c.mark())
	between()
	w.must(c.sweep())
}

func (w world) expect(file tree.Entry, want bool) {
	w.Helper()
	if w.store.Has(file.Digest, file.Size) != want {
		w.Fatalf("the object is present: %v", !want)
	}
}

func TestGarbageThatAWriterFindsAgainStays(t *testing.T) {
	finders := map[string]func(w world, dir, file tree.Entry){
		"batch": func(w world, _, _ tree.Entry) { w.garbage("text") },
		"file":  func(w world, _, file tree.Entry) { w.store.Keep(file.Digest, file.Size) },
		"tree":  func(w world, dir, _ tree.Entry) { tree.Keep(w.store, dir) },
	}
	for name, find := range finders {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			dir, file := w.garbage("text")
			w.collect(func() {
				release := w.store.Hold()
				find(w, dir, file)
				release()
				w.garbage("the next user of the same log")
			})
			w.expect(file, true)

			release := w.store.Hold()
			find(w, dir, file)
			w.collect(func() {})
			w.expect(file, true)

			release()
			w.collect(func() {})
			w.expect(file, false)
		})
	}
}

func TestASnapshotOutlivesItsVolumesChanges(t *testing.T) {
	w := newWorld(t)
	dir, file := w.garbage("text")
	v := w.workspace(dir)
	defer w.store.Hold()()
	_, err := v.Snapshot()
	w.must(err)
	w.must(v.Prune(state.Virtual, "d"))
	w.collect(func() {})
	w.expect(file, true)
}

func TestADirectoryDoesNotVouchForCollectedFiles(t *testing.T) {
	w := newWorld(t)
	dir, file := w.garbage("text")
	tree.Vouch(w.store, dir)
	open, err := os.Open(w.store.Path(dir.Digest))
	w.must(err)
	defer open.Close()
	w.collect(func() {})
	w.expect(file, false)
	if w.store.Verify(dir.Digest) != nil || tree.Keep(w.store, dir) {
		t.Fatal("the directory must stay, and not count as whole")
	}
}

func TestOnlyAbandonedTemporariesGo(t *testing.T) {
	w := newWorld(t)
	batch := w.store.NewBatch()
	defer batch.Discard()
	_, err := batch.Add([]byte("on its way"))
	w.must(err)
	temps, _ := filepath.Glob(w.store.Root() + "/tmp/*/*")
	abandoned := filepath.Dir(temps[0]) + "/7-0123"
	w.must(os.WriteFile(abandoned, nil, 0o600))
	w.must(os.WriteFile(w.store.Root()+"/holds/7", nil, 0o600))
	w.collect(func() {})
	w.must(batch.Commit())
	if _, err := os.Stat(abandoned); err == nil {
		t.Fatal("the abandoned file is still there")
	}
}

func TestPinsExpireOnlyWhileTheFileSystemIsThere(t *testing.T) {
	w := newWorld(t)
	dir, file := w.garbage("text")
	root := w.workspace(dir).Root()
	record, place, err := gcroots.For(w.store, root)
	w.must(err)
	w.must(os.RemoveAll(root))
	after := func(missing time.Duration, device uint64, want bool) {
		t.Helper()
		w.must(record.SetPlace(gcroots.Place{Path: root, Device: device, Missing: time.Now().Add(-missing)}))
		w.collect(func() {})
		w.expect(file, want)
	}
	after(missingLimit-time.Hour, place.Device, true)
	after(missingLimit+time.Hour, place.Device+1, true)
	after(missingLimit+time.Hour, place.Device, false)
}

func TestAnUnreadableWorkspaceKeepsItsPins(t *testing.T) {
	w := newWorld(t)
	dir, file := w.garbage("text")
	v := w.workspace(dir)
	w.must(v.Checkpoint())
	w.must(os.WriteFile(v.Root()+"/.vrift/manifest.lmdb", make([]byte, 16<<10), 0o600))
	result, err := Run(w.home, Options{})
	w.must(err)
	w.expect(file, true)
	if len(result.Warnings) != 1 {
		t.Fatalf("warnings: %q", result.Warnings)
	}

	// What a later release refers to is unknown, so nothing may go.
	w.must(os.WriteFile(v.Root()+"/.vrift/journal", []byte("vrjl\x02\x00\x00\x00"), 0o600))
	if _, err := Run(w.home, Options{}); errcode.Of(err) != errcode.NewerFormat {
		t.Fatal(err)
	}
}
