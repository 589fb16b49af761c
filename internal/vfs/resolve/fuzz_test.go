package resolve_test

import (
	"errors"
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

// plant makes a tree in which every node has a modification time of its own.
func plant(f *testing.F, root string) {
	nodes := []string{
		"/", "p/", "p/f", "p/b/", "p/b/f", "p/b/d/", "p/b/d/f", "b/", "b/f", "b/d/", "f", "v",
		"l>b/d", "k>p", "p/l>../b/l", "p/b/l>../../k/b/d/", "b/l>../p/b", "b/d/l>../../f", "b/d/k>k", "b/k>f/", "b/n>n/n", "w>p/l",
	}
	must := func(err error) {
		if err != nil {
			f.Fatal(err)
		}
	}
	for _, node := range nodes {
		name, target, isLink := strings.Cut(node, ">")
		path := filepath.Join(root, name)
		switch {
		case isLink:
			must(os.Symlink(target, path))
		case strings.HasSuffix(name, "/"):
			must(os.MkdirAll(path, 0o755))
		default:
			must(os.WriteFile(path, nil, 0o644))
		}
	}
	for i, node := range nodes {
		name, _, _ := strings.Cut(node, ">")
		must(unix.Lutimes(filepath.Join(root, name), []unix.Timeval{{}, {Sec: int64(i)}}))
	}
}

// FuzzResolve compares the resolver, in a workspace of which parts are bound,
// with the kernel in a plain twin of it.
func FuzzResolve(f *testing.F) {
	base, _ := filepath.EvalSymlinks(f.TempDir())
	root, twin := base+"/root", base+"/twin"
	plant(f, root)
	plant(f, twin)
	store, err := cas.Open(base + "/cas")
	if err != nil {
		f.Fatal(err)
	}
	vol, err := state.Open(root, store)
	if err != nil {
		f.Fatal(err)
	}
	for _, rel := range []string{"b", "p/b", "v", "w"} {
		entry, err := scan.Ingest(f.Context(), store, root+"/"+rel, scan.IngestOptions{})
		if err = errors.Join(err, vol.Graft(state.Bound, rel, entry), os.RemoveAll(root+"/"+rel)); err != nil {
			f.Fatal(err)
		}
	}
	for _, dir := range []string{"/", "/p"} {
		info, _ := os.Stat(twin + dir)
		_ = os.Chtimes(root+dir, info.ModTime(), info.ModTime())
	}
	twinDir, _ := unix.Open(twin, unix.O_PATH|unix.O_CLOEXEC, 0)
	f.Cleanup(func() { _ = errors.Join(vol.Close(), unix.Close(twinDir)) })

	// look returns the status of the node that the resolver finds.
	look := func(view *resolve.View, q resolve.Query) (st unix.Stat_t, err error) {
		err = vol.Do(func(tx *state.Tx) error {
			for {
				switch p := view.Resolve(tx.Reader(), q); {
				case p.Kind == resolve.Unread:
					if err := tx.Load(p.Inode); err != nil {
						return err
					}
				case p.Kind == resolve.Plain:
					if p.Slash {
						p.Path += "/"
					} else if p.Last == resolve.LastDot {
						p.Path += "/."
					}
					return unix.Lstat(p.Path, &st)
				case p.Kind == resolve.Failed:
					return p.Err
				case p.Kind != resolve.Virtual:
					return errors.New("no answer")
				case p.Inode == 0:
					return unix.ENOENT
				default:
					view.Stat(tx.Table, p.Inode, &st)
					return nil
				}
			}
		})
		return st, err
	}
	views := map[string]*resolve.View{
		"":                         resolve.NewView(root, store.Root(), vol.Device(), false),
		root + "/":                 resolve.NewView(root, store.Root(), vol.Device(), false),
		resolve.StableRoot + "/":   resolve.NewView(root, store.Root(), vol.Device(), true),
		"/vrift/../." + root + "/": resolve.NewView(root, store.Root(), vol.Device(), false),
	}
	creds := resolve.NewCreds(os.Geteuid(), os.Getegid(), nil)

	for _, path := range []string{
		"b/f", "p/b/d/../../f", "l/l", "p/l/l/f", "w/.", "w/d//", "b/d/k", "b/k", "b/n", "v/", "v/..", "f/.", "f/../b",
		"k/b/missing/..", "p/missing/../b", "b/d/l/", "b/" + strings.Repeat("x", 256), strings.Repeat("w/../../", 14) + "v",
		strings.Repeat("b/../", 800) + "v", "/proc/self/cwd/x", "../../../..",
	} {
		f.Add(path, true)
		f.Add(path, false)
	}
	f.Fuzz(func(t *testing.T, path string, follow bool) {
		q := resolve.Query{StartDir: root, Follow: resolve.Always, Creds: creds}
		how := unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_BENEATH}
		if !follow {
			q.Follow, how.Flags = resolve.NoFollow, how.Flags|unix.O_NOFOLLOW
		}
		var want unix.Stat_t
		fd, wantErr := unix.Openat2(twinDir, path, &how)
		if errors.Is(wantErr, unix.ENOSYS) {
			t.Skip("the reference needs openat2, which qemu-user lacks")
		} else if wantErr == nil {
			wantErr = errors.Join(unix.Fstat(fd, &want), unix.Close(fd))
		}
		// What leaves the twin has no counterpart, and must merely not crash.
		judged := path != "" && len(root+path) < unix.PathMax-32 && !strings.Contains(path, state.Dir) &&
			!errors.Is(wantErr, unix.EXDEV) && !errors.Is(wantErr, unix.EINVAL) && !errors.Is(wantErr, unix.EAGAIN)
		// A walk that the kernel restarts counts its symlinks twice.
		judged = judged && (!errors.Is(wantErr, unix.ELOOP) || strings.Count(path, "/") < 6)
		for prefix, view := range views {
			q.Path = prefix + path
			got, err := look(view, q)
			if judged && (!errors.Is(err, wantErr) || err == nil && (got.Mtim != want.Mtim || got.Mode != want.Mode)) {
				t.Errorf("%q leads to %o %v, %v; for the kernel, to %o %v, %v", q.Path, got.Mode, got.Mtim, err, want.Mode, want.Mtim, wantErr)
			}
		}
	})
}
