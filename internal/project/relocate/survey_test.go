package relocate

import (
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/store/tree"
)

// The tree is not in the store, so a survey that enters it fails.
func TestSavedFindingsSpareAnUnchangedTree(t *testing.T) {
	store, err := cas.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	dir, file := tree.Entry{Mode: unix.S_IFDIR, Digest: cas.Sum([]byte("absent"))}, filepath.Join(t.TempDir(), "findings")
	saved := NewFindings("/home/old")
	saved.Trees["deps"], saved.Files = dir.Digest, []string{"deps/script"}
	if err := saved.Save(file); err != nil {
		t.Fatal(err)
	}
	earlier, err := LoadFindings(file)
	if err != nil {
		t.Fatal(err)
	}
	survey := func(from string) (Findings, error) {
		s := Survey{Move: NewMove("/home/new", from), Store: store, Pool: parallel.New(t.Context()), Earlier: earlier}
		defer s.Pool.Stop(nil)
		found, _, err := s.Run(map[string]tree.Entry{"deps": dir})
		return found, err
	}
	if found, err := survey("/home/old"); err != nil || !slices.Equal(found.Files, saved.Files) {
		t.Errorf("found %q, %v; want %q", found.Files, err, saved.Files)
	}
	if _, err := survey("/home/other"); err == nil {
		t.Error("the findings for one path were taken for another's")
	}
}
