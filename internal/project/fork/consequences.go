package fork

import (
	"errors"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/tree"
)

// outputTree is a fork that has its outputs, real and stored, and no sources yet.
type outputTree struct{ *virtual }

// List implements relocate.Tree.
func (t outputTree) List(dir string) []tree.Entry {
	entries := t.drafts.List(dir)
	if path.IsAbs(dir) {
		return entries
	}
	names, _ := os.ReadDir(t.dest(dir))
	for _, name := range names {
		if e, ok := realEntry(t.dest(path.Join(dir, name.Name()))); ok {
			entries = append(entries, e)
		}
	}
	slices.SortStableFunc(entries, func(a, b tree.Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}

// Delete implements relocate.Tree.
func (t outputTree) Delete(name string) error {
	if path.IsAbs(name) {
		return t.drafts.Delete(name)
	}
	return errors.Join(t.drafts.Delete(name), os.RemoveAll(t.dest(name)))
}

func realEntry(file string) (tree.Entry, bool) {
	var st unix.Stat_t
	err := unix.Lstat(file, &st)
	return tree.Entry{Name: path.Base(file), Mode: st.Mode, Size: st.Size, Mtime: st.Mtim.Nano()}, err == nil
}

// drawConsequences removes the outputs that no search shows to be the parent's, and
// brings the build tools' records in line with what is left.
func (v *virtual) drawConsequences() error {
	stale, err := relocate.Belonging(v.From, func(name string, mtime int64) bool {
		stored, _ := v.drafts.Get(name)
		original, _ := realEntry(v.source(name))
		copied, _ := realEntry(v.dest(name))
		return stored.Mtime == mtime || original.Mtime == mtime || copied.Mtime == mtime
	})
	v.report.Stale(stale...)
	if err = errors.Join(err, v.report.Finish(outputTree{v})); err != nil {
		return err
	}
	v.notes.add(rewritten, v.report.Rewritten...)
	v.notes.add(dropped, v.report.Dropped...)
	for _, rel := range v.plan.builds {
		if err := tools.Settle(toolchain.Copy{Paths: v.move, From: v.source(rel), To: v.dest(rel)}); err != nil {
			return err
		}
	}
	return nil
}
