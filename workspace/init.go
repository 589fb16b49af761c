package workspace

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/private"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// Registration is a workspace, and what it took to get it in order.
type Registration struct {
	Workspace
	// Outcome is "unchanged", "initialized", "restored" (the marker was
	// missing), "moved", "copied" or "adopted" (the registry did not know it).
	Outcome string `json:"outcome"`
	// Notices are for the user, one line each. As a rule there are none if nothing was done.
	Notices []string `json:"notices,omitempty"`
}

// InitOptions are the arguments of Init.
type InitOptions struct {
	Dir  string `json:"dir"`
	Here bool   `json:"here"` // act on Dir itself, whatever is above it
}

// Init registers a workspace: the nearest one or the nearest Git checkout at or
// above Dir, or else Dir. It restores a missing marker, and
// registers a moved or copied workspace again.
func (m *Manager) Init(o InitOptions) (Registration, error) {
	defer runclient.Leave()()
	dir, err := realDir(o.Dir)
	if err != nil {
		return Registration{}, err
	}
	return m.register(dir, o.Here, true)
}

// Ensure is Init for callers that run often and unasked. A workspace that is
// in order costs a few reads, and another user's is not taken over.
func (m *Manager) Ensure(dir string) (Registration, error) {
	defer runclient.Leave()()
	dir, err := realDir(dir)
	if err != nil {
		return Registration{}, err
	}
	rec, err := m.registry.Resolve(dir)
	if registry.Unresolved(err) {
		return m.register(dir, false, false)
	}
	if err != nil {
		return Registration{}, err
	}
	notices, err := m.settle(rec.Path)
	return Registration{Workspace(rec), string(registry.Unchanged), notices}, err
}

func (m *Manager) register(dir string, here, takeOver bool) (Registration, error) {
	o := registry.RegisterOptions{Dir: dir, TakeOver: takeOver}
	if !here {
		o.Fallback = dir
		if top, ok := git.Top(dir); ok {
			o.Fallback = top
		}
		if !takeOver {
			o.Fallback = gitrepo.Superproject(o.Fallback)
		}
	}
	reg, err := m.registry.Register(o)
	if err != nil {
		return Registration{}, err
	}
	result := Registration{Workspace: Workspace(reg.Record), Outcome: string(reg.Outcome)}
	if reg.Outcome != registry.Unchanged {
		result.Notices = append(result.Notices, describe(reg))
	}
	if reg.Outcome != registry.Unchanged || takeOver { // or else a concurrent caller does it
		if err := gitrepo.Exclude(reg.Path, registry.MarkerName, registry.StateName); err != nil {
			result.Notices = append(result.Notices, fmt.Sprintf("Git will show .rift and .vrift as untracked: %v", err))
		}
	}
	notices, err := m.settle(reg.Path)
	result.Notices = append(result.Notices, notices...)
	return result, err
}

// settle fits the virtual tree of the workspace at root to this home's store.
func (m *Manager) settle(root string) (notices []string, err error) {
	store, err := m.home.Store()
	if err != nil {
		return nil, err
	}
	defer store.Release()
	// Release 0.2 kept a second name there for each program in target/.
	_ = os.RemoveAll(filepath.Join(root, registry.StateName, "delivered"))
	notice, err := relocate.UseStore(root, store)
	if notice != "" {
		notices = append(notices, notice)
	}
	if err == nil {
		awaitGit(root)
		if err := private.Attach(root, store); err != nil {
			notices = append(notices, fmt.Sprintf("warning: command lines and logs may stay in .vrift, where packagers find them: %v", err))
		}
	}
	return notices, err
}

// awaitGit prepares a workspace outside Git for a later `git init`, after which
// `git add .` would take its state and so make it untrusted. Once the repository
// is there, it hides the marker too.
func awaitGit(root string) {
	state := filepath.Join(root, registry.StateName)
	var st unix.Stat_t
	if unix.Lstat(state, &st) != nil || int(st.Uid) != os.Geteuid() {
		return
	}
	ignore := filepath.Join(state, ".gitignore")
	_, missing := os.Lstat(ignore)
	if missing == nil {
		_ = gitrepo.Exclude(root, registry.MarkerName, registry.StateName)
	} else if _, inGit := git.Top(root); !inGit {
		_ = atomicfile.WriteFile(ignore, []byte("*\n"), 0o644)
	}
}

func describe(reg registry.Registration) string {
	switch reg.Outcome {
	case registry.Restored:
		return "restored the .rift marker of " + reg.Path
	case registry.Moved:
		return fmt.Sprintf("registered %s, which was moved from %s", reg.Path, reg.Former)
	case registry.Copied:
		return fmt.Sprintf("registered %s, a copy of %s, as a workspace of its own", reg.Path, reg.Former)
	case registry.Adopted:
		return fmt.Sprintf("registered %s, which this vrift home did not know", reg.Path)
	default:
		return "initialized a workspace in " + reg.Path
	}
}
