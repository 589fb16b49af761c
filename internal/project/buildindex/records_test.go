package buildindex

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/cache/runlog"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newBook(t *testing.T, maxRuns int) *Book {
	root := t.TempDir()
	db, err := catalog.Open(filepath.Join(root, ".vrift", "catalog.db"))
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	b, err := Open(db, root, maxRuns)
	check(t, err)
	return b
}

func spool(t *testing.T, b *Book, workspace string, processes ...runlog.Process) bool {
	t.Helper()
	log := runlog.Begin([]string{"/bin/make", workspace})
	log.Processes = processes
	due, err := Spool(b.root, NewRun(log, "", Workspace{Name: workspace, Path: "/app"}, "main"))
	check(t, err)
	return due
}

func query(t *testing.T, b *Book, q Query) Answer {
	t.Helper()
	check(t, b.ImportSpool())
	answer, err := b.Query(q)
	check(t, err)
	return answer
}

func TestMessagesAreReadable(t *testing.T) {
	b := newBook(t, 10)
	spool(t, b, "app",
		runlog.Process{Messages: strings.Repeat("warning: noise\n", maxMessageBytes)},
		runlog.Process{
			Cause: runlog.Because(runlog.Failed, ""),
			Messages: `{"$message_type":"diagnostic","rendered":"\u001b[1m\u001b[91merror[E0308]\u001b[0m: in a::b\n"}` + "\n" +
				`{"$message_type":"artifact","artifact":"/x"}` + "\n",
		})
	run := query(t, b, Query{Scopes: []string{"make"}, Match: "error E0308 a::b"}).Records[0].Run
	if !strings.HasPrefix(run.Messages, "error[E0308]: in a::b\nwarning") || len(run.Messages) > maxMessageBytes || !run.Truncated {
		t.Errorf("got %d bytes: %.80q", len(run.Messages), run.Messages)
	}
}

func TestArtifactsAreFoundByContentThenPath(t *testing.T) {
	b := newBook(t, 10)
	made := func(path, content string) runlog.Process {
		return runlog.Process{Files: []runlog.File{{Path: path, Digest: cas.Sum([]byte(content))}}}
	}
	spool(t, b, "one", made("/app/out/a.o", "old"))
	spool(t, b, "two", made("/vrift-workspace/out/a.o", "new"), made("/app/out/a.o.d", "other"))
	spool(t, b, "three", made("/app/x/out/a.o", "other"))
	for artifact, want := range map[Artifact]string{
		{"copy", ShortDigest(cas.Sum([]byte("old")))}:       "one",
		{"out/a.o", ShortDigest(cas.Sum([]byte("edited")))}: "two one",
		{"out/b.o", ""}: "",
	} {
		var got []string
		for _, r := range query(t, b, Query{Artifact: &Sought{artifact.Path, []string{artifact.Digest}}}).Records {
			got = append(got, r.Run.Workspace.Name)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%v was made by %q, want %q", artifact, got, want)
		}
	}
}

func TestGrowthIsBounded(t *testing.T) {
	const maxRuns = 10
	b := newBook(t, maxRuns)
	spool(t, b, "labelled")
	first := query(t, b, Query{Scopes: []string{Runs}}).Records[0].ID
	check(t, b.Label(catalog.ChunkID(first), []string{"keep"}, false))
	size := func(runs int) int64 {
		for i := range runs {
			spool(t, b, fmt.Sprint("fork", runs, "-", i), runlog.Process{Messages: strings.Repeat("word ", 4000)})
			check(t, b.ImportSpool())
		}
		// Closing moves the write-ahead log into the file.
		path := filepath.Join(b.root, ".vrift", "catalog.db")
		check(t, b.db.Close())
		info, err := os.Stat(path)
		check(t, err)
		b.db, err = catalog.Open(path)
		check(t, err)
		return info.Size()
	}
	early, late := size(40), size(120)
	defer b.db.Close()
	if late > early*5/4 {
		t.Errorf("the catalog grew from %d to %d bytes", early, late)
	}
	answer := query(t, b, Query{Scopes: []string{Runs}})
	if n := len(answer.Records); n < maxRuns || n > maxRuns+1 || answer.Records[n-1].ID != first ||
		answer.Records[0].Run.Workspace.Name != "fork120-119" {
		t.Errorf("kept %d runs, from %+v", n, answer.Records[n-1])
	}
	if _, err := b.Query(Query{Scopes: []string{"fork40-0"}}); errcode.Of(err) != errcode.NotFound {
		t.Errorf("the scope of a forgotten run gave %v", err)
	}
}

func TestSpoolIsBoundedAndSurvivesDamage(t *testing.T) {
	b := newBook(t, 1000)
	for i := range spoolLimit + 5 {
		if due := spool(t, b, "app"); due != (i+1 >= spoolBatch) {
			t.Fatalf("due is %v after %d runs", due, i+1)
		}
	}
	ids := spooled(b.root)
	if len(ids) != spoolLimit {
		t.Fatalf("the spool holds %d runs", len(ids))
	}
	file := func(i int) string { return filepath.Join(spoolDir(b.root), ids[i]) }
	for i := range ids[2:] {
		check(t, os.Truncate(file(2+i), 0))
	}
	again, err := os.ReadFile(file(0))
	check(t, err)
	check(t, b.ImportSpool())
	check(t, os.WriteFile(file(0), again, 0o600)) // as if that import had been killed
	scopes := query(t, b, Query{}).Scopes
	if !slices.Contains(scopes, Scope{Runs, 2}) || len(spooled(b.root)) > 0 {
		t.Errorf("the scopes are %v", scopes)
	}
}

func TestImportWaitsForAnother(t *testing.T) {
	b := newBook(t, 10)
	spool(t, b, "app")
	check(t, b.ImportSpool())
	other, err := os.Open(spoolDir(b.root))
	check(t, err)
	defer other.Close()
	check(t, filelock.Lock(other))
	done := make(chan error, 1)
	go func() { done <- b.ImportSpool() }()
	select {
	case err := <-done:
		t.Fatalf("ImportSpool returned %v while another was still trimming", err)
	case <-time.After(50 * time.Millisecond):
	}
	filelock.Unlock(other)
	check(t, <-done)
}
