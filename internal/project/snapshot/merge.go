package snapshot

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/fspath"
)

// Side names whose version of a path wins a conflict.
type Side string

// The sides. With Neither, a Merge that has conflicts cannot be applied.
const (
	Neither Side = ""
	Mine    Side = "mine"
	Theirs  Side = "theirs"
)

// Merge is the plan to bring into a workspace what changed between its base
// and another commit.
type Merge struct {
	// Conflicts lists the paths that the two sides changed differently.
	Conflicts []string
	// Kept lists what stays as it is without being a conflict: build
	// outputs that both sides changed, and paths that commits leave out.
	Kept []string

	base, mine, theirs *Tree
	winner             Side
	git                GitView
	steps              []step
}

// step makes one path of the workspace like theirs.
type step struct {
	path         string
	mine, theirs *Node
	// virtual is set if the parent directory takes new entries by reference.
	virtual bool
	// built is set inside a build directory, whose files keep their times.
	built bool
	// modeOnly is set for a directory that stays, with their permissions.
	modeOnly bool
}

// GitView is what Git says of a workspace. Without it, .gitignore files decide.
type GitView struct {
	Tracked []string // sorted
	Ignored []string // directories end in a slash
}

// PlanMerge compares mine, a scan, and theirs with their common base. With
// bindNew, new entries in the workspace's root become bindings.
func PlanMerge(base, mine, theirs *Tree, winner Side, bindNew bool, git GitView) (*Merge, error) {
	m := &Merge{base: base, mine: mine, theirs: theirs, winner: winner, git: git}
	err := m.children(step{mine: mine.Files, theirs: theirs.Files, virtual: bindNew}, base.Files, false)
	if err == nil {
		err = m.children(step{path: VirtualRoot, mine: mine.Virtual, theirs: theirs.Virtual, virtual: true}, base.Virtual, false)
	}
	return m, err
}

// children merges inside a directory that the workspace has, or with
// wholesale, takes all of theirs.
func (m *Merge) children(dir step, base *Node, wholesale bool) error {
	rows, err := zip(m.mine.store, base, dir.mine, dir.theirs)
	if err = errors.Join(err, checkDepth(dir.path)); err != nil {
		return err
	}
	for name, row := range rows {
		s := step{path: join(dir.path, name), mine: row[1], theirs: row[2], built: dir.built}
		// The settings are for vrift itself, which sees no bindings.
		s.virtual = !dir.mine.Plain || dir.path == "" && dir.virtual && name != config.FileName
		if wholesale {
			err = m.take(s)
		} else {
			err = m.merge(s, row[0])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *Merge) merge(s step, base *Node) error {
	if changed, err := m.differ(s.path, base, s.theirs); !changed || err != nil {
		return err
	}
	for _, n := range []*Node{s.mine, s.theirs} {
		children, err := list(m.mine.store, n)
		if err != nil {
			return err
		}
		s.built = s.built || n.isDir() && isBuildDirectory(s.path, children)
	}
	if s.mine.isDir() && s.theirs.isDir() && !s.built {
		err := m.children(s, base, false)
		if s.modeOnly = true; base.isDir() && s.mine.Mode == base.Mode && s.theirs.Mode != base.Mode {
			m.steps = append(m.steps, s)
		}
		return err
	}
	if apart, err := m.differ(s.path, s.mine, s.theirs); !apart || err != nil {
		return err
	}
	switch edited, err := m.differ(s.path, base, s.mine); {
	case err != nil:
		return err
	case !edited:
		return m.take(s)
	case s.built || m.ignored(s):
		m.Kept = append(m.Kept, s.path)
		return nil
	}
	if m.Conflicts = append(m.Conflicts, s.path); m.winner == Theirs {
		return m.take(s)
	}
	return nil
}

// ignored reports whether a step's path holds only what Git ignores. The sources
// that arrive are newer than the workspace's own version, so a build makes it again.
func (m *Merge) ignored(s step) bool {
	_, tracked := slices.BinarySearch(m.git.Tracked, s.path)
	i, _ := slices.BinarySearch(m.git.Tracked, s.path+"/")
	if path.IsAbs(s.path) || tracked || i < len(m.git.Tracked) && strings.HasPrefix(m.git.Tracked[i], s.path+"/") {
		return false
	}
	if slices.ContainsFunc(m.git.Ignored, func(at string) bool { return fspath.Within(s.path, strings.TrimSuffix(at, "/")) }) {
		return true
	}
	// A .gitignore that one side has just changed must not decide over the other's source.
	return !slices.ContainsFunc([]*Tree{m.mine, m.theirs}, func(t *Tree) bool {
		r := t.region(parent(s.path))
		return !r.generated && !r.ignored(s.path, s.mine.isDir() || s.theirs.isDir())
	})
}

func (m *Merge) differ(path string, a, b *Node) (bool, error) {
	return found(compare(m.mine.store, path, a, b, stopAtFirst))
}

// take plans to replace mine with theirs, and spares all that was left out of
// mine: no commit has a copy of that.
func (m *Merge) take(s step) error {
	switch {
	case s.mine == nil && s.theirs == nil:
	case m.mine.LeftOut[s.path] != 0:
		m.Kept = append(m.Kept, s.path)
	case s.mine != nil && s.theirs != nil && !s.mine.IsDir() && s.mine.Entry == s.theirs.Entry:
	case !s.mine.isDir() || !s.mine.Plain && !m.holdsLeftOut(s.path):
		m.steps = append(m.steps, s)
	default:
		// A real directory is emptied file by file, and stays if something remains.
		err := m.children(s, nil, true)
		if s.modeOnly = s.theirs.isDir(); s.modeOnly || !m.holdsLeftOut(s.path) {
			m.steps = append(m.steps, s)
		} else {
			m.Kept = append(m.Kept, s.path)
		}
		return err
	}
	return nil
}

func (m *Merge) holdsLeftOut(dir string) bool {
	for path := range m.mine.LeftOut {
		if strings.HasPrefix(path, dir+"/") {
			return true
		}
	}
	return false
}
