package tests

import (
	"context"
	"encoding/json"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"
	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotecache"
	"github.com/vrift/vrift/internal/cache/remote/transport"
	"github.com/vrift/vrift/internal/store/tree"
)

// Commands that put what no vrift would write on the script's own nginx:
//
//	forge-entry FILE    uploads this machine's entries, with FILE as one more output
//	forge-commit NAME   uploads a commit that holds a file NAME, and sets $COMMIT
func init() {
	commands["forge-entry"] = forgeEntry
	commands["forge-commit"] = forgeCommit
}

func openDepot(ts *testscript.TestScript) (*remotecache.Cache, *cas.Store) {
	store, err := cas.Open(ts.Getenv("VRIFT_HOME") + "/cas")
	ts.Check(err)
	server, err := transport.Open(remote.Settings{URL: ts.Getenv("VRIFT_TEST_SERVER") + "/open", Timeout: time.Minute})
	ts.Check(err)
	d, err := remotecache.New(server, store)
	ts.Check(err)
	return d, store
}

func forgeEntry(ts *testscript.TestScript, _ bool, args []string) {
	d, store := openDepot(ts)
	var entries []*entry.Entry
	ts.Check(store.Walk(func(digest cas.Digest, _ int64) error {
		data, err := store.ReadAll(digest)
		if e := entry.Decode(data); e != nil && len(e.Outputs) == 1 {
			entries = append(entries, e)
		}
		return err
	}))
	if len(entries) != 1 {
		ts.Fatalf("found %d entries, want 1", len(entries))
	}
	e, extra := entries[0], entries[0].Outputs[0]
	extra.Path = args[0]
	e.Outputs = append(e.Outputs, extra)
	// Its directories become inputs as far as they are real, as a careful forger would have it.
	var dirs []entry.Input
	for dir := path.Dir(extra.Path); dir != "/"; dir = path.Dir(dir) {
		var st unix.Stat_t
		if unix.Lstat(dir, &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFDIR {
			dirs = slices.Insert(dirs, 0, entry.Input{Path: dir, Answer: entry.Answer{Mode: unix.S_IFDIR}})
		}
	}
	e.Inputs = append(e.Inputs, dirs...)
	_, err := d.Share(context.Background(), e)
	ts.Check(err)
}

func forgeCommit(ts *testscript.TestScript, _ bool, args []string) {
	d, store := openDepot(ts)
	batch := store.NewBatch()
	defer batch.Discard()
	file, err := batch.Add([]byte("forged"))
	ts.Check(err)
	dir, err := tree.Write(batch, tree.Entry{}, []tree.Entry{{Name: args[0], Mode: unix.S_IFREG | 0o644, Digest: file, Size: 6}})
	ts.Check(err)
	ts.Check(batch.Commit())
	_, err = d.Send(context.Background(), []remote.Object{{Digest: file, Size: 6}, {Digest: dir.Digest, Size: remote.AnySize}})
	ts.Check(err)
	id := ulid.Make().String()
	text, err := json.Marshal(map[string]any{
		"version": 1, "id": id, "parent": strings.Repeat("0", 26), "time": time.Now(), "message": "forged",
		"content": map[string]any{"version": 1, "branch": "main", "state": map[string]any{
			"origin": "/elsewhere", "files": map[string]any{"digest": dir.Digest, "mode": 0o755},
		}},
	})
	ts.Check(err)
	ts.Check(d.Write(context.Background(), "commit "+id, text, transport.Condition{}))
	ts.Setenv("COMMIT", "@"+id)
}
