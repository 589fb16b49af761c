package relocate

import (
	"fmt"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/tree"
)

// Report is what a move did to stored trees.
type Report struct {
	Rewritten []string // these now hold the new path
	Dropped   []string
	// Crates lists the Cargo packages that hold the old path, and that Cargo
	// will compile again.
	Crates []string
	// Relink is set if what Cargo has delivered may be stale. Cargo delivers it
	// again on its next build, with nothing more compiled.
	Relink bool
}

// Apply fixes the files that a Survey found in draft, and stages new content in
// batch. young lists the files written while the trees were being captured.
func (m Move) Apply(store *cas.Store, batch *cas.Batch, draft *tree.Draft, files, young []string) (Report, error) {
	var report Report
	cargo := cargoFixer{move: m, store: store, draft: draft, report: &report, dirs: map[string]*cargoDir{}}
	if err := cargo.run(files, young); err != nil {
		return report, err
	}
	for _, name := range files {
		e, ok := draft.Get(name)
		if !ok || e.IsDir() {
			continue
		}
		fix := Fix{Action: Rewrite, Mtime: e.Mtime}
		var err error
		if e.IsSymlink() {
			e.Target = m.Target(e.Target)
		} else if fix, err = m.judgeStored(store, name, e); fix.Action == Rewrite {
			e.Size = int64(len(fix.Content))
			e.Digest, err = batch.Add(fix.Content)
		}
		if err != nil {
			return report, err
		}
		switch e.Mtime = fix.Mtime; fix.Action {
		case Rewrite:
			draft.Put(name, e)
			report.Rewritten = append(report.Rewritten, name)
		case Drop:
			draft.Delete(name)
			report.Dropped = append(report.Dropped, name)
		case Keep:
		}
	}
	slices.Sort(report.Crates)
	report.Crates = slices.Compact(report.Crates)
	return report, nil
}

func (m Move) judgeStored(store *cas.Store, name string, e tree.Entry) (Fix, error) {
	if e.Size == 0 || m.exempt(name) {
		return Fix{}, nil
	}
	f, err := store.Open(e.Digest, e.Size)
	if err != nil {
		return Fix{}, unreadable(name, err)
	}
	defer f.Close()
	return m.Judge(File{ReaderAt: f, Path: name, Size: e.Size, Mtime: e.Mtime})
}

func unreadable(name string, err error) error {
	return fmt.Errorf("read %s: %w", name, err)
}
