package relocate

import (
	"errors"
	"path"
	"slices"
	"sync"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// Report gathers, from any goroutine, what a move does to each file. Finish then
// draws the consequences for the others.
type Report struct {
	Rewritten   []string // text and links that now hold the new path
	Redelivered []string
	Dropped     []string

	mu       sync.Mutex
	stale    []string
	young    []string
	missing  []string
	receipts map[string]string // by the directory that each names
}

// Tree is the copy of a workspace that a move has made.
type Tree interface {
	// List returns a directory's entries, if any. The root is ".".
	List(dir string) []tree.Entry
	// Delete removes a name and all below it, if it is there.
	Delete(name string) error
}

// Add notes that a file was fixed.
func (r *Report) Add(name string, fix Fix) {
	if fix.Action == Keep && fix.fills == "" {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch fix.Action {
	case Rewrite:
		r.Rewritten = append(r.Rewritten, name)
	case Redeliver:
		r.Redelivered = append(r.Redelivered, name)
	case Drop:
		r.Dropped = append(r.Dropped, name)
	case Keep:
	}
	if r.stale = append(r.stale, fix.stale...); fix.fills != "" {
		if r.receipts == nil {
			r.receipts = map[string]string{}
		}
		r.receipts[fix.fills] = name
	}
}

func (r *Report) add(list *[]string, names []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*list = append(*list, names...)
}

// Stale notes outputs that belong to the old path, whatever a search finds.
func (r *Report) Stale(names ...string) { r.add(&r.stale, names) }

// Young notes outputs that were written while the workspace was being read.
func (r *Report) Young(names ...string) { r.add(&r.young, names) }

// Missing notes outputs that were left out for reasons of the caller's.
func (r *Report) Missing(names ...string) { r.add(&r.missing, names) }

// Finish deletes from t what would pass for up to date and is not:
//
//   - stale outputs, with the further names that they had;
//   - young files in a build directory, which is then as if its build had been
//     killed when the reading began;
//   - all of a step whose directory has lost a file, or held the old path as data.
func (r *Report) Finish(t Tree) (err error) {
	listed := map[string][]tree.Entry{}
	list := func(dir string) []tree.Entry {
		if _, ok := listed[dir]; !ok {
			listed[dir] = t.List(dir)
		}
		return listed[dir]
	}
	inBuild := func(name string) bool {
		return slices.ContainsFunc(above(name), func(dir string) bool {
			return IsBuildDirectory(dir, func(name string) bool { _, ok := find(list(dir), name); return ok })
		})
	}
	var doomed []string
	for _, name := range r.stale {
		if e, ok := find(list(path.Dir(name)), path.Base(name)); ok && e.IsRegular() {
			doomed = append(append(doomed, name), filter(twins(name, e, list), inBuild)...)
		}
	}
	r.Dropped = append(r.Dropped, doomed...)
	doomed = append(doomed, filter(r.young, inBuild)...)
	for _, name := range slices.Concat(r.Dropped, r.Rewritten, r.missing, doomed) {
		for _, dir := range above(name) {
			if receipt, ok := r.receipts[dir]; ok && fspath.Within(dir, path.Dir(path.Dir(receipt))) {
				delete(r.receipts, dir)
				r.Dropped = append(r.Dropped, dir)
				doomed = append(doomed, dir, path.Dir(receipt))
			}
		}
	}
	for _, name := range doomed {
		err = errors.Join(err, t.Delete(name))
	}
	slices.Sort(r.Dropped)
	r.Dropped = slices.Compact(r.Dropped)
	return err
}

func filter(names []string, wanted func(string) bool) []string {
	return slices.DeleteFunc(names, func(name string) bool { return !wanted(name) })
}

// above returns the directories that name lies in, from the nearest, without the root.
func above(name string) (dirs []string) {
	for dir := path.Dir(name); dir != "." && dir != "/"; dir = path.Dir(dir) {
		dirs = append(dirs, dir)
	}
	return dirs
}

// twins returns the files that were hard links of the file e, as far as they lie
// in the directories above it. That is where a builder puts them for the user.
func twins(name string, e tree.Entry, list func(dir string) []tree.Entry) (names []string) {
	for _, dir := range above(name) {
		for _, other := range list(dir) {
			if e.Size > 0 && other.Mode == e.Mode && other.Size == e.Size && other.Mtime == e.Mtime {
				names = append(names, path.Join(dir, other.Name))
			}
		}
	}
	return names
}

// IsBuildDirectory recognizes a directory whose files only make sense together,
// because a build tool keeps records there of what it has made.
func IsBuildDirectory(at string, has func(name string) bool) bool {
	if at == "" || at == resolve.VirtualRoot || !tools.MarksBuild(has) && !tools.IsFormerRoot(at) {
		return false
	}
	installs, _ := tools.Installs(at, has)
	return !installs && !tools.MarksSources(has)
}

// Belonging returns the outputs that the cache found to belong to the workspace at
// root. dated reports whether a file has a modification time.
func Belonging(root string, dated func(name string, mtime int64) bool) (names []string, err error) {
	records, err := ledger.ReadBaked(root)
	for name, b := range records {
		if installed, _ := tools.Installed(name); !installed && b.Root != resolve.StableRoot && dated(name, b.Time) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, err
}
