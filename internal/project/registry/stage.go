package registry

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/store/trust"
)

const (
	// StorageName is the directory beside a source root that holds its forks.
	StorageName = ".rifts"
	// StagePrefix begins the name of a workspace in the making.
	StagePrefix = ".new-"
	// maxName leaves room for the ULID that the trash puts in front of a name.
	maxName = 200
)

// Staged is a child workspace in the making. Fill Dir, then call Commit, which
// gives it its name: nobody sees a workspace that is half made.
type Staged struct {
	Record        // Path is where the workspace will be
	Dir    string // where it is until then

	registry Registry
	claim    claim
}

// Stage begins a child of parent. An empty name is made up. An empty into
// means .rifts/<name of the source root>/ beside the source root; otherwise
// into must be absolute. Call Discard when done, even after Commit.
func (r Registry) Stage(parent Record, name, into string) (*Staged, error) {
	s := &Staged{Record: newRecord(parent.ID, ""), registry: r}
	if name == "" {
		name = "fork-" + strings.ToLower(s.ID[len(s.ID)-8:])
	}
	if err := checkName(name); err != nil {
		return nil, err
	}
	storage, err := r.storage(parent, into)
	if err != nil {
		return nil, err
	}
	s.Path, s.Dir = filepath.Join(storage, name), filepath.Join(storage, StagePrefix+s.ID)
	if !gone(s.Path) {
		return nil, errcode.New(errcode.Exists, "%s already exists; choose another name", s.Path)
	}
	if s.claim, err = r.claim(s.ID, s.Dir); err != nil {
		return nil, err
	}
	if err = os.Mkdir(s.Dir, 0o777); err != nil {
		s.Discard()
		return nil, fmt.Errorf("%w; choose a place that you can write with --into", err)
	}
	return s, nil
}

func checkName(name string) error {
	var fault string
	switch {
	case strings.HasPrefix(name, "."):
		fault = "starts with a dot"
	case strings.Contains(name, "/"):
		fault = "contains a slash"
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		fault = "contains unprintable characters"
	case len(name) > maxName:
		fault = fmt.Sprintf("is longer than %d bytes", maxName)
	default:
		return nil
	}
	return errcode.New(InvalidName, "the name %q %s; choose a plain directory name, such as fix-login", name, fault)
}

// storage returns the directory for a child of parent, and creates it.
func (r Registry) storage(parent Record, into string) (string, error) {
	if into == "" {
		root, err := r.Root(parent)
		if err != nil {
			return "", err
		}
		// Beside a submodule or a subdirectory, the checkout could bring a link of this name.
		if err := trust.Untracked(filepath.Dir(root.Path), StorageName); errcode.Of(err) == trust.Untrusted {
			return "", fmt.Errorf("%w, or choose another place with --into", err)
		}
		into = storageOf(root.Path)
	}
	into = RealPath(into)
	if fspath.Within(into, parent.Path) {
		return "", errcode.New(InsideSource,
			"%s is inside the workspace %s, which cannot hold a copy of itself; choose another place with --into", into, parent.Path)
	}
	if strings.Contains(into+"/", "/"+trashName+"/") || strings.Contains(into+"/", "/"+StateName+"/") {
		return "", errcode.New(errcode.Usage, "%s is one of vrift's own directories; choose another place with --into", into)
	}
	if err := os.MkdirAll(into, 0o777); err != nil {
		return "", fmt.Errorf("%w; choose a place that you can write with --into", err)
	}
	return into, nil
}

// Commit marks the workspace, moves it to its Path and registers it. Of
// several that want one path, one succeeds and the others get errcode.Exists.
func (s *Staged) Commit() error {
	if err := fault.At("create.filled"); err != nil {
		return err
	}
	// A marker that a power cut leaves empty counts as missing, and is restored.
	if err := os.WriteFile(filepath.Join(s.Dir, MarkerName), []byte(s.ID+"\n"), 0o644); err != nil {
		return err
	}
	return s.registry.update(func(t *txn) error {
		if _, err := t.get(s.ParentID); err != nil {
			return err
		}
		if err := t.rename(s.Dir, s.Path); err != nil {
			return err
		}
		if err := fault.At("create.renamed"); err != nil {
			return err
		}
		return t.insert(s.Record)
	})
}

// Discard deletes the workspace unless it was committed.
func (s *Staged) Discard() { s.claim.discard() }
