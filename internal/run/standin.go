package run

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/runclient"
	"github.com/vrift/vrift/workspace"
)

// A checkout that cannot hold vrift's state, because it is read-only or another user's,
// gets a stand-in: an empty workspace in the home. Commands still run in the checkout,
// and are cached under its true path.

// checkout returns the directory that is, or would become, the current one's workspace.
func checkout() string {
	dir, _ := os.Getwd()
	dir = registry.RealPath(dir)
	top, inGit := git.Top(dir)
	for at := dir; ; at = filepath.Dir(at) {
		_, missing := os.Lstat(filepath.Join(at, registry.MarkerName))
		// Anyone can leave a marker in a directory such as /tmp.
		if info, err := os.Stat(at); missing == nil && err == nil && info.Mode()&os.ModeSticky == 0 {
			return at
		} else if at == filepath.Dir(at) && inGit {
			return top
		} else if at == filepath.Dir(at) {
			return dir
		}
	}
}

// checkState returns why this user can keep no state in the checkout at root.
func checkState(root string) error {
	state := filepath.Join(root, registry.StateName)
	if _, err := os.Lstat(state); err == nil {
		if err := home.CheckOwner(state); err != nil {
			return err
		}
		return home.Writable(state)
	}
	// Root may be a container's, in a checkout of anyone's. But sudo's caller comes back.
	if f, ok := errors.AsType[home.Foreign](home.CheckOwner(root)); ok && os.Getenv("SUDO_UID") == strconv.Itoa(f.UID) {
		return f
	}
	return home.Writable(root)
}

// place returns the workspace for a run in the checkout at root, and whether it is a stand-in.
// Project is root if a wrapper has chosen it, and otherwise empty.
func place(h home.Home, m *workspace.Manager, root, project string) (found workspace.Registration, standsIn bool, err error) {
	cause := checkState(root)
	if cause == nil {
		found, err = ensure(m, project)
		return found, false, err
	} else if runclient.Run() {
		return found, false, cause // the run around this one shows more than a stand-in would
	}
	found, err = standIn(h, m, root, cause)
	return found, true, err
}

func standInPath(h home.Home, root string) string {
	return filepath.Join(h.Dir, "stand-ins", cas.Sum([]byte(root)).String()[:16])
}

// standIn returns the stand-in of the checkout at root, and tells the user what it lacks.
func standIn(h home.Home, m *workspace.Manager, root string, cause error) (workspace.Registration, error) {
	dir := standInPath(h, root)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return workspace.Registration{}, err
	}
	found, err := m.Init(workspace.InitOptions{Dir: dir, Here: true})
	_, missing := os.Lstat(filepath.Join(root, registry.StateName))
	if found.Notices = nil; missing == nil {
		found.Notices = []string{fmt.Sprintf("warning: the virtual files of %s do not show, and hits need the same paths: %v", root, cause)}
	} else if found.Outcome != string(registry.Unchanged) {
		found.Notices = []string{fmt.Sprintf("keeping this checkout's state in %s, so hits need the same paths: %v", dir, cause)}
	}
	return found, err
}

// Workspace returns the one in which runs in the current directory keep their records.
func Workspace(m *workspace.Manager) (workspace.Workspace, error) {
	root := checkout()
	if h, err := home.Open(); err == nil && checkState(root) != nil {
		if ws, err := m.Resolve(standInPath(h, root)); err == nil {
			return ws, nil
		}
	}
	return m.Resolve("")
}
