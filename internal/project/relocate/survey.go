package relocate

import (
	"encoding/binary"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/store/tree"
)

// Findings says which files of some stored trees hold a workspace's path. With
// those of an earlier survey, a new one costs only what changed since.
//
// They are kept in a memofile of format version 1:
//
//	findings = string(paths) count tree* string(file)*
//	tree     = string(name) digest
type Findings struct {
	paths string                // what was searched for
	Trees map[string]cas.Digest // the directories and files surveyed, by name
	Files []string              // sorted; each starts with a tree's name
}

const findingsVersion = 1

// Rules goes up when a survey finds more than before, which outdates earlier findings.
const Rules = 1

// NewFindings returns empty findings for a workspace's path, and its aliases.
func NewFindings(paths ...string) Findings {
	return Findings{paths: strings.Join(append([]string{strconv.Itoa(Rules)}, paths...), "\x00"), Trees: map[string]cas.Digest{}}
}

// LoadFindings reads the findings at file, or none if it is missing or damaged.
func LoadFindings(file string) (Findings, error) {
	body, err := atomicfile.ReadMemo(file, findingsVersion)
	r := wire.NewReader(body)
	f := Findings{paths: r.String(), Trees: map[string]cas.Digest{}}
	for n := r.Uint(); n > 0 && r.More(); n-- {
		var d cas.Digest
		name := r.String()
		copy(d[:], r.Bytes(len(d)))
		f.Trees[name] = d
	}
	for r.More() {
		f.Files = append(f.Files, r.String())
	}
	if r.Failed() {
		return NewFindings(), err
	}
	return f, err
}

// Save writes the findings to file.
func (f Findings) Save(file string) error {
	out := binary.AppendUvarint(wire.AppendString(nil, f.paths), uint64(len(f.Trees)))
	for name, d := range f.Trees {
		out = append(wire.AppendString(out, name), d[:]...)
	}
	for _, name := range slices.Sorted(slices.Values(f.Files)) {
		out = wire.AppendString(out, name)
	}
	return atomicfile.WriteMemo(file, findingsVersion, out)
}

// Equal reports whether saving g in place of f would change nothing.
func (f Findings) Equal(g Findings) bool { return f.paths == g.paths && maps.Equal(f.Trees, g.Trees) }

// Survey searches stored trees for a Move's old path.
type Survey struct {
	Move     Move
	Store    *cas.Store
	Pool     *parallel.Pool
	Progress *ui.Meter
	Earlier  Findings
	// Began is when the trees' capture began, by the clock that stamps files.
	Began int64

	mu    sync.Mutex
	clean map[cas.Digest]bool // files and directories in which there is nothing to find
	files []string
	young []string
}

// Saw spares the survey reading a file whose content the caller has at hand.
// Like SawDirectory, it is for before Run.
func (s *Survey) Saw(d cas.Digest, content []byte) {
	if s.Move.Ignores(content) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.markClean(d)
	}
}

// SawDirectory spares the survey entering a directory of which it saw all.
func (s *Survey) SawDirectory(d cas.Digest, entries []tree.Entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.ContainsFunc(entries, func(e tree.Entry) bool {
		return e.Mtime >= s.Began || s.Move.Target(e.Target) != e.Target || !e.IsSymlink() && !s.clean[e.Digest] || tools.IsReceipt(e.Name)
	}) {
		s.markClean(d)
	}
}

func (s *Survey) markClean(d cas.Digest) {
	if s.clean == nil {
		s.clean = map[cas.Digest]bool{}
	}
	s.clean[d] = true
}

// Run surveys trees. It also returns the files that were written after Began.
func (s *Survey) Run(trees map[string]tree.Entry) (Findings, []string, error) {
	found := NewFindings(s.Move.from...)
	if s.Earlier.paths != found.paths {
		s.Earlier = Findings{}
	}
	names := slices.Sorted(maps.Keys(trees))
	for _, name := range names {
		found.Trees[name] = trees[name].Digest
	}
	err := s.Pool.Each(len(names), func(i int) error {
		return s.visit(names[i], trees[names[i]], s.Earlier.Trees[names[i]])
	})
	slices.Sort(s.files)
	found.Files = slices.Compact(s.files)
	return found, s.young, err
}

func (s *Survey) note(list *[]string, names ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*list = append(*list, names...)
}

// visit surveys e, which had the digest earlier in the last survey.
func (s *Survey) visit(name string, e tree.Entry, earlier cas.Digest) error {
	if e.IsRegular() && e.Mtime >= s.Began {
		s.note(&s.young, name)
	}
	_, isBulk := s.Move.bulk[name]
	switch {
	case tools.IsTransient(name), tools.IsReceipt(name):
		s.note(&s.files, name)
	case e.IsSymlink():
		if s.Move.Target(e.Target) != e.Target {
			s.note(&s.files, name)
		}
	case s.clean[e.Digest] && !isBulk:
	case e.Digest == earlier:
		s.carryOver(name)
	case e.IsDir():
		return s.directory(name, e, earlier)
	default:
		s.Progress.Add(e.Size)
		fix, err := s.Move.judgeStored(s.Store, name, e)
		if fix.Action != Keep {
			s.note(&s.files, name)
		}
		return err
	}
	return nil
}

// carryOver repeats the earlier findings at and below name.
func (s *Survey) carryOver(name string) {
	files := s.Earlier.Files
	if _, found := slices.BinarySearch(files, name); found {
		s.note(&s.files, name)
	}
	first, _ := slices.BinarySearch(files, name+"/")
	end, _ := slices.BinarySearch(files, name+"0") // '0' is the character after '/'
	if first < end {
		s.note(&s.files, files[first:end]...)
	}
}

func (s *Survey) directory(name string, e tree.Entry, earlier cas.Digest) error {
	entries, err := tree.Read(s.Store, e.Digest)
	if err != nil {
		return unreadable(name, err)
	}
	var before []tree.Entry
	if !earlier.IsZero() {
		before, _ = tree.Read(s.Store, earlier) // if it was collected, all counts as new
	}
	return s.Pool.Each(len(entries), func(i int) error {
		child := entries[i]
		was, _ := find(before, child.Name)
		return s.visit(path.Join(name, child.Name), child, was.Digest)
	})
}

func find(entries []tree.Entry, name string) (tree.Entry, bool) {
	i, found := slices.BinarySearchFunc(entries, name, func(e tree.Entry, name string) int {
		return strings.Compare(e.Name, name)
	})
	if !found {
		return tree.Entry{}, false
	}
	return entries[i], true
}
