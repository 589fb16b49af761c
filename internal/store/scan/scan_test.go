package scan

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/store/tree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// TestScanAgreesWithIngest changes a directory step by step. After each step a
// scan must give the tree that reading everything gives, and read no more than
// the files that are new or young.
func TestScanAgreesWithIngest(t *testing.T) {
	root, state := t.TempDir(), t.TempDir()
	store := must(cas.Open(filepath.Join(state, "cas")))
	step := func(script string, wantReads int64) {
		t.Helper()
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir, cmd.Env = root, append(os.Environ(), "STATE="+state)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", script, err, out)
		}
		var reads atomic.Int64
		s := Scanner{
			Index: must(Load(state + "/index")), Root: root, Store: store, Batch: store.NewBatch(), Pool: parallel.New(t.Context()),
			Read: func(cas.Digest, []byte) { reads.Add(1) }, LeftOut: func(string, error) {},
		}
		got := must(s.Scan("d"))
		must(0, s.Batch.Commit())
		must(0, s.Index.Save())
		must(0, tree.Walk(store, got, func(string, tree.Entry) error { return nil }))
		want := must(Ingest(t.Context(), store, root+"/d", IngestOptions{SkipSpecial: true}))
		if got != want || reads.Load() != wantReads {
			t.Fatalf("after %q: read %d files, want %d\ngot  %v\nwant %v", script, reads.Load(), wantReads, got, want)
		}
	}
	step("mkdir -p d/a/b d/empty; for f in 1 2 3 a/4 a/b/5; do echo $f > d/$f; done; ln -s 1 d/link; mkfifo d/fifo", 5)
	step("", 5)
	time.Sleep(settleTime + 20*time.Millisecond)
	step("", 5)
	step("", 0)
	step("chmod 700 d/a/b", 0)
	step("rm -r $STATE/cas/objects", 5)
	step("truncate -s -9 $STATE/index", 5)
	step("rm d/1; rmdir d/empty; ln -sf 2 d/link", 0)
	step("touch -r d/a/b/5 time; echo a/b/X > d/a/b/5; touch -r time d/a/b/5", 1)
	step("chmod 600 d/2", 2)
	step("rm d/3; mv d/a d/3; echo file > d/a", 4)
}
