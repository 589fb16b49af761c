package stow

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
	"github.com/vrift/vrift/manifest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newWorkspace returns a workspace that holds deps/a, and the path of deps.
func newWorkspace(t *testing.T) (*Workspace, string) {
	t.Setenv("VRIFT_CAS_ROOT", "")
	h, err := home.At(t.TempDir())
	must(t, err)
	root, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	w, err := Open(h, "", root)
	must(t, err)
	t.Cleanup(func() { must(t, w.Close()) })
	must(t, errors.Join(os.Mkdir(root+"/deps", 0o755), os.WriteFile(root+"/deps/a", []byte("a"), 0o644)))
	return w, root + "/deps"
}

func TestNoWriteIsLostDuringStow(t *testing.T) {
	for round := range 12 {
		w, deps := newWorkspace(t)
		written := make(chan string)
		go func() {
			text := "a"
			for i := range round {
				time.Sleep(time.Millisecond)
				if f, err := os.OpenFile(deps+"/a", os.O_WRONLY|os.O_APPEND, 0); err == nil {
					if _, err := fmt.Fprintln(f, i); errors.Join(err, f.Close()) == nil {
						text += fmt.Sprintln(i)
					}
				}
			}
			written <- text
		}()
		_, err := w.Stow(t.Context(), deps)
		want := <-written
		if err == nil {
			_, err = w.Hydrate(t.Context(), deps)
		}
		if err != nil && errcode.Of(err) != tree.InUse {
			t.Fatal(err)
		}
		if got, err := os.ReadFile(deps + "/a"); err != nil || string(got) != want {
			t.Fatalf("round %d: got %q, %v, want %q", round, got, err, want)
		}
	}
}

func TestHydrateAfterAKilledStow(t *testing.T) {
	for name, c := range map[string]struct {
		then func(aside string) error // what happened after the original was set aside
		keep bool
	}{
		"set aside": {then: func(string) error { return nil }},
		"half deleted": {then: func(aside string) error {
			return errors.Join(os.Remove(aside+"/a"), os.Rename(aside, aside+discardSuffix))
		}},
		"changed meanwhile": {keep: true, then: func(aside string) error { return os.WriteFile(aside+"/a", []byte("b"), 0) }},
	} {
		t.Run(name, func(t *testing.T) {
			w, deps := newWorkspace(t)
			aside := asidePath(deps)
			e, err := w.ingestToStow(t.Context(), deps)
			must(t, errors.Join(err, w.bind("deps", e), os.Rename(deps, aside), c.then(aside)))

			_, err = w.Hydrate(t.Context(), deps)
			if c.keep {
				if err == nil || !strings.Contains(err.Error(), aside) || !exists(aside+"/a") {
					t.Fatalf("got %v, want the copy kept and named", err)
				}
				return
			}
			must(t, err)
			if left, _ := filepath.Glob(w.root + "/*"); !slices.Equal(left, []string{w.root + "/.vrift", deps}) || !exists(deps+"/a") {
				t.Errorf("the workspace holds %q", left)
			}
		})
	}
}

func TestHydrateKeepsABindingThatIsOpenedDuringTheCopy(t *testing.T) {
	w, deps := newWorkspace(t)
	_, err := w.Stow(t.Context(), deps)
	must(t, err)
	must(t, w.volume.Do(func(tx *state.Tx) error {
		dir, _ := tx.Lookup(manifest.ID(state.Bound), "deps")
		must(t, tx.Load(dir.ID))
		file, _ := tx.Lookup(dir.ID, "a")
		return tx.PrepareWrite(file.ID, true)
	}))
	f, err := os.OpenFile(w.root+"/.vrift/bound/deps/a", os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)

	if _, err := w.hydrate(t.Context(), "deps"); errcode.Of(err) != tree.InUse {
		t.Fatalf("got %v, want a refusal", err)
	}
	_, err = f.WriteString(" and more")
	must(t, errors.Join(err, f.Close(), os.RemoveAll(deps)))
	_, err = w.Hydrate(t.Context(), deps)
	must(t, err)
	if got, err := os.ReadFile(deps + "/a"); string(got) != "a and more" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestStowsAtOnceKeepTheFiles(t *testing.T) {
	for range 4 {
		w, deps := newWorkspace(t)
		other, err := Open(w.home, "", w.root)
		must(t, err)
		results := make(chan error)
		for _, each := range []*Workspace{w, other} {
			go func() {
				_, err := each.Stow(t.Context(), deps)
				results <- err
			}()
		}
		first, second := <-results, <-results
		must(t, other.Close())
		if _, err := w.Hydrate(t.Context(), deps); err != nil || !exists(deps+"/a") {
			t.Fatalf("the files are lost (%v) after %v and %v", err, first, second)
		}
		if (first == nil) == (second == nil) || errcode.Of(errors.Join(first, second)) != errcode.Exists {
			t.Fatalf("got %v and %v, want one winner", first, second)
		}
	}
}
