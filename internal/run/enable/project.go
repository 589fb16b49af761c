package enable

import (
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/home"
)

// owned reports whether dir is this user's own, and not one like /tmp.
func owned(dir string) bool {
	var st unix.Stat_t
	return unix.Stat(dir, &st) == nil && int(st.Uid) == os.Geteuid() && st.Mode&unix.S_ISVTX == 0
}

// Project returns the root of the project that a wrapped command works in, or "" if
// the command is to run plainly. Wrappers is the directory that it was found in.
func Project(wrappers, tool string, args []string) string {
	drivers := builtin.All.Drivers()
	i := slices.IndexFunc(drivers, func(d *toolchain.Driver) bool { return d.Name == filepath.Base(tool) })
	if i < 0 || !storeIsOwn(wrappers) {
		return ""
	}
	if end := slices.Index(args, "--"); end >= 0 {
		args = args[:end]
	}
	dir, _ := unix.Getwd()
	for _, option := range drivers[i].Directories {
		for _, value := range option.Values(args) {
			dir = toolchain.Call{Dir: dir}.Abs(value)
		}
	}
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil || !filepath.IsAbs(dir) {
		return ""
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		dir = filepath.Dir(dir)
	}
	root := rootOf(dir, drivers[i].ProjectFiles)
	if root == "" || optsOut(root) {
		return ""
	}
	return root
}

// rootOf returns the nearest workspace or Git checkout around dir, or else the
// outermost directory with one of the files. The search ends at the user's home,
// and at a directory of someone else's.
func rootOf(dir string, files []string) (root string) {
	user := registry.RealPath(os.Getenv("HOME"))
	top, _ := git.Top(dir)
	for ; dir != "/" && dir != user && owned(dir); dir = filepath.Dir(dir) {
		has := func(name string) bool { return exists(filepath.Join(dir, name)) }
		if dir == top || has(registry.MarkerName) {
			return dir
		} else if slices.ContainsFunc(files, has) {
			root = dir
		}
	}
	if top != "" && top != user && top != "/" {
		return "" // this is part of another user's checkout
	}
	return root
}

// optsOut reports whether a project says `enabled = false`, or may have meant to.
func optsOut(root string) bool {
	settings, err := config.Load(root)
	return err != nil || settings.Enabled.Off
}

// storeIsOwn reports whether the environment leads to the store that vrift was enabled
// for. It does not under another HOME, or for root with a user's.
func storeIsOwn(wrappers string) bool {
	dir, err := home.Location()
	if err != nil || os.Getenv("VRIFT_HOME") == "" && registry.RealPath(dir) != filepath.Dir(registry.RealPath(wrappers)) {
		return false
	}
	var st unix.Stat_t
	for unix.Stat(dir, &st) != nil && dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
	}
	return st.Uid == 0 || int(st.Uid) == os.Geteuid()
}
