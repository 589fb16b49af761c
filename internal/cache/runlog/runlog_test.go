package runlog

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/vrift/vrift/internal/base/errcode"
)

func TestSaveAndLoad(t *testing.T) {
	root := t.TempDir()
	if _, err := Last(root); errcode.Of(err) != NoRun {
		t.Fatal(err)
	}
	if err := os.Mkdir(filepath.Join(root, ".vrift"), 0o777); err != nil {
		t.Fatal(err)
	}
	for status := range 2 * kept {
		r := Begin([]string{"make"})
		r.Status = status
		r.Add(Process{Outcome: Hit, SavedSeconds: 61})
		r.Add(Process{Outcome: Miss, Seconds: 1, Cause: Because(FirstRun, "new")})
		r.Add(Process{Outcome: NotCached, Seconds: 2, Cause: Because(Network, "opened a network socket")})
		if err := r.Save(root); err != nil {
			t.Fatal(err)
		}
	}
	r, err := Last(root)
	if err != nil || r.Status != 2*kept-1 || len(numbers(root)) != kept {
		t.Fatalf("%+v, %v; %d are kept", r, err, len(numbers(root)))
	}
	if got := r.Line(); got != "1 hit, 2 misses (1 not cached), 1 min 1 s of work saved" {
		t.Error(got)
	}
	if got := r.MissesByCost()[0].Why(); got != "not cached: opened a network socket" {
		t.Error(got)
	}
	for text, want := range map[string]errcode.Code{`{"version":2}`: errcode.NewerFormat, `{"vers`: errcode.Damaged} {
		if err := os.WriteFile(path(root, r.ID), []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
		if _, err := Last(root); errcode.Of(err) != want {
			t.Errorf("%s: %v", text, err)
		}
	}
}
