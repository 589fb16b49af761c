package state

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/manifest"
)

func expect(t *testing.T, v *Volume, want map[string]string) {
	t.Helper()
	if got := contents(t, v); !maps.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func rename(tx *Tx, from, to string) error {
	dir, err := tx.find(Virtual, path.Dir("/"+from))
	newDir, failed := tx.MakeDirs(Virtual, path.Dir("/"+to))
	if err = errors.Join(err, failed, tx.Load(dir.ID)); err != nil {
		return err
	}
	return tx.Rename(dir.ID, path.Base(from), newDir.ID, path.Base(to), false)
}

// The tree must equal a map through random changes, promotions, snapshots and
// losses of the hot cache.
func TestAgainstModel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	v, model := newVolume(t), map[string]string{}
	for step := range 1500 {
		dir, file := fmt.Sprint("d", random.IntN(6)), fmt.Sprintf("d%d/s%d/f%d", random.IntN(6), random.IntN(3), random.IntN(5))
		inDir := func(name, _ string) bool { return strings.HasPrefix(name, dir+"/") }
		switch choice := random.IntN(100); {
		case choice < 60:
			model[file] = fmt.Sprint(random.IntN(20))
			check(t, write(v, file, model[file]))
		case choice < 80:
			if err := v.Do(func(tx *Tx) error { return tx.prune(Virtual, file) }); (err == nil) != (model[file] != "") {
				t.Fatalf("step %d: removing %s gave %v", step, file, err)
			}
			delete(model, file)
		case choice < 86:
			to := fmt.Sprint("d", random.IntN(6))
			if to == dir || !slices.ContainsFunc(slices.Collect(maps.Keys(model)), func(name string) bool { return inDir(name, "") }) {
				continue
			}
			_ = v.Prune(Virtual, to)
			maps.DeleteFunc(model, func(name, _ string) bool { return strings.HasPrefix(name, to+"/") })
			check(t, v.Do(func(tx *Tx) error { return rename(tx, dir, to) }))
			for name, content := range maps.Clone(model) {
				if inDir(name, "") {
					model[to+name[len(dir):]] = content
				}
			}
			maps.DeleteFunc(model, inDir)
		case choice < 89:
			promote(t, v)
		case choice < 92:
			die(t, v, func(*Tx) {})
		case choice < 94:
			s, err := v.Snapshot()
			check(t, err)
			root := t.TempDir()
			check(t, Create(root, v.store, s))
			expect(t, openAt(t, root, v.store), model)
			if random.IntN(2) == 0 {
				v = openAt(t, root, v.store)
			}
		default:
			expect(t, v, model)
		}
	}
}

func TestGrowthAndReuseOfSlots(t *testing.T) {
	v := newVolume(t)
	other := openAt(t, v.root, v.store)
	digest, err := v.store.Put([]byte("x"))
	check(t, err)
	const files = 6000 // more than the table starts with, and than it keeps orphans
	fill := func(tx *Tx) (err error) {
		dir, _ := tx.MakeDirs(Virtual, "dir")
		for i := 0; i < files && err == nil; i++ {
			_, err = tx.Insert(dir.ID, fmt.Sprint(i), manifest.Inode{Mode: unix.S_IFREG, Digest: digest, Size: 1})
		}
		return err
	}
	for range 5 {
		check(t, v.Do(fill))
		check(t, other.Prune(Virtual, "dir"))
	}
	check(t, v.Do(fill))
	check(t, v.Do(func(tx *Tx) error {
		if tx.Holds(2 * files) {
			t.Error("removed inodes were not used again")
		}
		return nil
	}))
	check(t, os.Remove(v.path(hotFile)))
	if got := len(contents(t, other)); got != files {
		t.Fatalf("%d files after a rebuild", got)
	}
}

func TestPromotionLeavesWhatIsInUseOrCannotBeStored(t *testing.T) {
	v := newVolume(t)
	want := map[string]string{"idle": "1", "open": "2", "mapped": "3", "linked": "4"}
	for name, content := range want {
		check(t, write(v, name, content))
	}
	open, err := os.Open(shadowPath(v, "open"))
	check(t, err)
	f, err := os.OpenFile(shadowPath(v, "mapped"), os.O_RDWR, 0)
	check(t, err)
	mapping, err := unix.Mmap(int(f.Fd()), 0, 1, unix.PROT_WRITE, unix.MAP_SHARED)
	check(t, errors.Join(err, f.Close(), os.Link(shadowPath(v, "linked"), v.root+"/outside")))
	if p := promote(t, v); p != (Promotion{Promoted: 1, Waiting: 2, Kept: 1}) {
		t.Fatalf("got %+v", p)
	}
	mapping[0], want["mapped"] = 'm', "m"
	check(t, errors.Join(unix.Munmap(mapping), open.Close()))
	if p := promote(t, v); p != (Promotion{Promoted: 2, Kept: 1}) {
		t.Fatalf("got %+v", p)
	}
	if _, err := os.Stat(shadowPath(v, "idle")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a promoted file is still in the shadow: %v", err)
	}
	expect(t, v, want)
}

func TestWritersRacingPromotionLoseNothing(t *testing.T) {
	v := newVolume(t)
	daemon := openAt(t, v.root, v.store)
	stop, stopped := make(chan struct{}), make(chan error)
	go func() {
		for {
			select {
			case <-stop:
				stopped <- nil
				return
			default:
				if _, err := daemon.Promote(0); err != nil {
					<-stop
					stopped <- err
					return
				}
			}
		}
	}()
	want := map[string]string{}
	for i := range 1000 {
		name := fmt.Sprint(i % (1 + i/20))
		want[name] = fmt.Sprintf("%04d", i)
		check(t, write(v, name, want[name]))
		if i%10 == 0 {
			expect(t, v, want)
		}
	}
	close(stop)
	check(t, <-stopped)
}

func TestShadowCorrectsTheManifestAfterAKill(t *testing.T) {
	cases := map[string]struct {
		act  func(v *Volume) error
		want map[string]string
	}{
		"create": {
			func(v *Volume) error { return os.WriteFile(shadowPath(v, "a/new"), []byte("n"), 0o644) },
			map[string]string{"a/old": "o", "a/live": "l", "b/other": "b", "a/new": "n"},
		},
		"unlink": {
			func(v *Volume) error { return os.Remove(shadowPath(v, "a/live")) },
			map[string]string{"a/old": "o", "b/other": "b"},
		},
		"copy up": {
			func(v *Volume) error { return os.WriteFile(shadowPath(v, "a/old"), []byte("c"), 0o644) },
			map[string]string{"a/old": "c", "a/live": "l", "b/other": "b"},
		},
		"rename over a promoted file": {
			func(v *Volume) error { return os.Rename(shadowPath(v, "a/live"), shadowPath(v, "b/other")) },
			map[string]string{"a/old": "o", "b/other": "l"},
		},
		"rename a directory": {
			func(v *Volume) error { return os.Rename(shadowPath(v, "a"), shadowPath(v, "b/moved")) },
			map[string]string{"b/moved/old": "o", "b/moved/live": "l", "b/other": "b"},
		},
		"exchange directories": {
			func(v *Volume) error {
				return unix.Renameat2(unix.AT_FDCWD, shadowPath(v, "a"), unix.AT_FDCWD, shadowPath(v, "b"), unix.RENAME_EXCHANGE)
			},
			map[string]string{"b/old": "o", "b/live": "l", "a/other": "b"},
		},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			v := newVolume(t)
			check(t, errors.Join(write(v, "a/old", "o"), write(v, "b/other", "b")))
			promote(t, v)
			check(t, write(v, "a/live", "l"))
			die(t, v, func(*Tx) { check(t, c.act(v)) })
			expect(t, v, c.want)
			promote(t, v)
			die(t, v, func(*Tx) {})
			expect(t, v, c.want)
		})
	}
}

func TestCopiedWorkspaceIsWholeAndIndependent(t *testing.T) {
	v := newVolume(t)
	check(t, write(v, "a/old", "o"))
	promote(t, v)
	check(t, write(v, "a/live", "l"))
	root := t.TempDir()
	check(t, exec.Command("cp", "-a", v.path(""), root).Run())
	twin := openAt(t, root, v.store)
	check(t, write(twin, "a/old", "changed"))
	expect(t, twin, map[string]string{"a/old": "changed", "a/live": "l"})
	expect(t, v, map[string]string{"a/old": "o", "a/live": "l"})
}

func TestBindings(t *testing.T) {
	v := newVolume(t)
	check(t, write(v, "m/f", "x"))
	e, err := v.Entry(Virtual, "m")
	check(t, errors.Join(err, v.Graft(Bound, "web/app/node_modules", e), v.Graft(Bound, "vendor", e)))
	if got, err := v.Bindings(); err != nil || !slices.Equal(got, []string{"vendor", "web/app/node_modules"}) {
		t.Fatalf("got %v, %v", got, err)
	}
	check(t, errors.Join(v.Prune(Bound, "web/app/node_modules"), v.Prune(Bound, "vendor")))
	s, err := v.Snapshot()
	check(t, err)
	if left, err := tree.Read(v.store, s.Bound.Digest); err != nil || len(left) != 0 {
		t.Errorf("scaffolds outlived their bindings: %v, %v", left, err)
	}
	if err := v.Graft(Bound, "../escape", e); errcode.Of(err) != errcode.Usage {
		t.Errorf("got %v", err)
	}
}
