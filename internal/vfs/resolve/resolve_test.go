package resolve_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/scan"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// newVolume has one stored directory at /vrift/dir, and bound at bound, plain/bound and
// hidden. A real directory hides the last.
func newVolume(t *testing.T) *state.Volume {
	base, err := filepath.EvalSymlinks(t.TempDir())
	root, source := base+"/root", base+"/source"
	must(t, err, os.MkdirAll(root+"/plain", 0o755), os.Symlink("/vrift/dir", root+"/inward"),
		os.MkdirAll(source+"/private", 0o700), os.Chmod(source, 0o755), os.WriteFile(source+"/file", nil, 0o644),
		os.Symlink(root+"/plain", source+"/outward"), os.Symlink("loop", source+"/loop"))
	store, err := cas.Open(base + "/cas")
	must(t, err)
	vol, err := state.Open(root, store)
	must(t, err)
	t.Cleanup(func() { must(t, vol.Close()) })
	dir, err := scan.Ingest(t.Context(), store, source, scan.IngestOptions{})
	must(t, err, vol.Graft(state.Virtual, "dir", dir))
	for _, rel := range []string{"bound", "plain/bound", "hidden"} {
		must(t, vol.Graft(state.Bound, rel, dir))
	}
	must(t, os.Mkdir(root+"/hidden", 0o755))
	return vol
}

// describe resolves a path from the workspace's root, and words the result.
func describe(t *testing.T, vol *state.Volume, stable bool, q resolve.Query) string {
	view := resolve.NewView(vol.Root(), vol.Store().Root(), vol.Device(), stable)
	q.StartDir = vol.Root()
	var p resolve.Place
	must(t, vol.Do(func(tx *state.Tx) error {
		for p = view.Resolve(tx.Reader(), q); p.Kind == resolve.Unread; p = view.Resolve(tx.Reader(), q) {
			if err := tx.Load(p.Inode); err != nil {
				return err
			}
		}
		return nil
	}))
	switch {
	case p.Kind == resolve.Plain && p.Rewritten:
		return "rewritten " + strings.Replace(p.Path, vol.Root(), "ROOT", 1)
	case p.Kind == resolve.Plain:
		return "plain " + strings.Replace(p.Path, vol.Root(), "ROOT", 1)
	case p.Kind == resolve.Virtual && p.Inode == 0:
		return "free " + p.Name
	case p.Kind == resolve.Virtual:
		return "virtual " + p.Name
	case p.Kind == resolve.Magic:
		return "magic " + p.Path + " " + p.Rest
	case p.Kind == resolve.Failed:
		return unix.ErrnoName(p.Err)
	}
	return fmt.Sprint("kind ", p.Kind)
}

// FuzzResolve holds the resolver to the kernel's rules. These are vrift's own.
func TestWherePathsLead(t *testing.T) {
	vol := newVolume(t)
	own, stranger := resolve.NewCreds(os.Geteuid(), os.Getegid(), nil), resolve.NewCreds(os.Geteuid()+1, os.Getegid()+1, nil)
	for _, c := range []struct {
		path, want                 string
		stable, noFollow, stranger bool
	}{
		{path: "/vrift/dir/file", want: "virtual file"},
		{path: "/vrift/dir/new", want: "free new"},
		{path: "/vrift/new/file", want: "ENOENT"},
		{path: "/vrift/dir/file/x", want: "ENOTDIR"},
		{path: "/vrift/dir/loop", want: "ELOOP"},
		{path: "/vrift/dir/private/x", want: "free x"},
		{path: "/vrift/dir/private/x", stranger: true, want: "EACCES"},
		{path: "/vrifty", want: "plain /vrifty"},
		{path: "/vrift/../proc", want: "rewritten /proc"},

		{path: "inward/file", want: "virtual file"},
		{path: "inward", noFollow: true, want: "plain ROOT/inward"},
		{path: "/vrift/dir/outward", want: "rewritten ROOT/plain"},
		{path: "/vrift/dir/outward", noFollow: true, want: "virtual outward"},

		{path: "bound/file", want: "virtual file"},
		{path: "plain/bound/file", want: "virtual file"},
		{path: "plain/new", want: "plain ROOT/plain/new"},
		{path: "plain/bound/../new", want: "rewritten ROOT/plain/new"},
		{path: "hidden/file", want: "plain ROOT/hidden/file"},
		{path: ".vrift/shadow", want: "plain ROOT/.vrift/shadow"},

		{path: "/vrift-workspace/plain", want: "plain /vrift-workspace/plain"},
		{path: "/vrift-workspace/plain", stable: true, want: "rewritten ROOT/plain"},
		{path: "/vrift-workspace/bound/file", stable: true, want: "virtual file"},
		{path: "/vrift-workspace/../proc", stable: true, want: "rewritten /proc"},
	} {
		q := resolve.Query{Path: c.path, Follow: resolve.Always, Creds: own}
		if c.noFollow {
			q.Follow = resolve.NoFollow
		}
		if c.stranger {
			q.Creds = stranger
		}
		if got := describe(t, vol, c.stable, q); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestProcSelfMeansTheCaller(t *testing.T) {
	q := resolve.Query{Path: "/proc/self/cwd/a/b", Follow: resolve.Always, Self: os.Getppid(), Creds: resolve.NewCreds(0, 0, nil)}
	if got, want := describe(t, newVolume(t), false, q), fmt.Sprintf("magic /proc/%d/cwd /a/b", q.Self); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestPermissions(t *testing.T) {
	const owner, group = 10, 20
	for name, c := range map[string]struct {
		creds      *resolve.Creds
		mode, want uint32
		allowed    bool
	}{
		"the owner has only the owner's bits":  {resolve.NewCreds(owner, group, nil), 0o077, unix.R_OK, false},
		"a member has only the group's bits":   {resolve.NewCreds(1, group, nil), 0o707, unix.R_OK, false},
		"a supplementary group counts":         {resolve.NewCreds(1, 1, []int{2, group}), 0o060, unix.W_OK, true},
		"every wanted bit is needed":           {resolve.NewCreds(1, 1, nil), 0o004, unix.R_OK | unix.W_OK, false},
		"root reads and writes anything":       {resolve.NewCreds(0, 0, nil), 0, unix.R_OK | unix.W_OK, true},
		"root searches any directory":          {resolve.NewCreds(0, 0, nil), unix.S_IFDIR, unix.X_OK, true},
		"root executes only what somebody may": {resolve.NewCreds(0, 0, nil), unix.S_IFREG | 0o666, unix.X_OK, false},
	} {
		if c.creds.Permits(c.mode, owner, group, c.want) != c.allowed {
			t.Error("broken:", name)
		}
	}
}
