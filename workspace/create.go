package workspace

import (
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/fork"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// CreateOptions are the arguments of Create.
type CreateOptions struct {
	From string `json:"from"`
	Name string `json:"name"` // made up if empty
	// Into is the directory that will hold the fork. The default is
	// .rifts/<name of the source root>, beside the source root.
	Into string `json:"into"`
	// Virtual binds large ignored directories in place of copying them. If it is
	// nil, fork.virtual in the settings decides.
	Virtual *bool `json:"virtual"`
	Hydrate bool  `json:"hydrate"` // make no bindings at all
	NoHooks bool  `json:"no_hooks"`

	// HookOutput receives what hooks print. If it is nil, only a failing
	// hook's last lines are kept, in the error.
	HookOutput io.Writer `json:"-"`
	// CanBind reports whether a run here could show bindings. If not, a fork is made of
	// real files. By default only the kernel's support for seccomp listeners is asked for.
	CanBind func() bool `json:"-"`
	// ShowProgress counts files on standard error, if that is a terminal.
	ShowProgress bool `json:"-"`
}

// Fork is the result of Create.
type Fork struct {
	Workspace
	Bindings []string `json:"bindings"`          // relative paths that are visible only under `vrift run`, but for the toolchain's bulk
	Notices  []string `json:"notices,omitempty"` // for the user, one line each
}

// Create forks the workspace that From belongs to, with its uncommitted changes
// and its build outputs, and runs the postcreate hooks. If a hook fails, the
// fork stays, and is returned along with an error of the code "hook_failed".
func (m *Manager) Create(ctx context.Context, o CreateOptions) (Fork, error) {
	defer runclient.Leave()()
	parent, notices, err := m.source(o.From)
	if err != nil {
		return Fork{}, err
	}
	settings, err := config.Load(parent.Path)
	if err != nil {
		return Fork{}, err
	}
	if o.NoHooks {
		settings.Hooks = config.Hooks{}
	}
	if err := checkHooks(settings.Hooks, parent.Path); err != nil {
		return Fork{}, err
	}
	store, err := m.home.Store()
	if err == nil && o.Into != "" {
		o.Into, err = absolute(o.Into)
	}
	if err != nil {
		return Fork{}, err
	}
	defer store.Release()
	staged, err := m.registry.Stage(parent, o.Name, o.Into)
	if err != nil {
		return Fork{}, err
	}
	defer staged.Discard()
	// The source root may be a submodule, or a part of a work tree.
	if storage := filepath.Dir(filepath.Dir(staged.Path)); filepath.Base(storage) == registry.StorageName {
		_ = gitrepo.Exclude(filepath.Dir(storage), registry.StorageName)
	}

	virtual := *cmp.Or(o.Virtual, &settings.Fork.Virtual)
	if o.CanBind == nil {
		o.CanBind = hasListeners
	}
	if (virtual || len(settings.Fork.Bind) > 0) && !o.Hydrate && !o.CanBind() {
		o.Hydrate, notices = true, append(notices, "the fork is made of real files, since no run could show bindings here; see `vrift doctor`")
	}
	meter := meterIf(o.ShowProgress, "forking")
	made, err := fork.Make(ctx, fork.Options{
		From: parent.Path, Aliases: relocate.Aliases(parent.Path, o.From), Dir: staged.Dir, Path: staged.Path,
		Store: store, Settings: settings.Fork, Progress: meter,
		Virtual: virtual, Hydrate: o.Hydrate, RealBulk: !settings.Cache.Binds(),
		Private: []string{m.home.Dir, m.home.CASRoot},
	})
	meter.Stop()
	if err == nil {
		err = gitrepo.LinkParent(ctx, staged.Dir, staged.Path, parent.Path)
	}
	if err == nil {
		err = staged.Commit()
	}
	if err != nil {
		return Fork{}, err
	}
	_ = gcroots.Seen(store, staged.Path) // or else its first use does it
	result := Fork{Workspace(staged.Record), append([]string{}, made.Bindings...), append(notices, made.Notices...)}
	if warning := fork.WarnOfEnvironment(os.Environ(), staged.Path, parent.Path); warning != "" {
		result.Notices = append(result.Notices, warning)
	}
	return result, m.runHooks(ctx, settings.Hooks, Workspace(parent), result.Workspace, o.HookOutput)
}

func hasListeners() bool {
	var sizes [3]uint16
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_GET_NOTIF_SIZES, 0, uintptr(unsafe.Pointer(&sizes)))
	return errno == 0
}

func meterIf(wanted bool, label string) *ui.Meter {
	if !wanted {
		return nil
	}
	return ui.StartMeter(label)
}
