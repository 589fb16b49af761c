package hotcache_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/hotcache"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/manifest"
)

func smallTable(f *testing.F) *hotcache.Table {
	const dir, file = unix.S_IFDIR | 0o755, unix.S_IFREG | 0o644
	change := manifest.Change{
		Inodes: []manifest.Inode{
			{ID: 1, Mode: dir}, {ID: 2, Mode: dir, Flags: manifest.BindingParent}, {ID: 3, Mode: dir}, {ID: 4, Mode: file, Size: 5},
			{ID: 5, Mode: unix.S_IFLNK | 0o777, Target: "../d/f"}, {ID: 6, Mode: file, Flags: manifest.Shadowed, ShadowIno: 77},
			{ID: 7, Mode: dir},
		},
		Links: []manifest.Link{
			{Dir: 1, Name: "d", Inode: 3, Serial: 1}, {Dir: 3, Name: "f", Inode: 4, Serial: 2}, {Dir: 3, Name: "link", Inode: 5, Serial: 3},
			{Dir: 3, Name: "a-name-of-several-words", Inode: 6, Serial: 4}, {Dir: 2, Name: "bound", Inode: 7, Serial: 5},
			{Dir: 7, Name: "f", Inode: 4, Serial: 6},
		},
	}
	table, err := hotcache.Build(f.TempDir()+"/hot", hotcache.Origin{}, []manifest.Change{change}, 0)
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { table.Close() })
	return table
}

const distrusted = "distrusted"

// answers puts the questions of a process to the C readers.
func answers(table *hotcache.Table, root string) (all []string) {
	view := resolve.NewView(root, "/cas", 1, true)
	ask := func(question func() any) {
		defer func() {
			if r := recover(); r != nil {
				if err, _ := r.(error); !errors.Is(err, hotcache.ErrDamaged) {
					panic(r)
				}
				all = append(all, distrusted)
			}
		}()
		all = append(all, fmt.Sprint(question()))
	}
	for _, path := range []string{
		"/vrift/d/f", "/vrift/d/link", "/vrift/d/../d/missing", "/vrift/d/a-name-of-several-words", "bound/f", "bound/../bound/.", "other",
	} {
		ask(func() any {
			p := view.Resolve(table.Reader(), resolve.Query{Path: path, StartDir: root, Creds: resolve.NewCreds(1, 1, nil)})
			if p.Kind == resolve.Damaged || p.Kind == resolve.TooLong {
				return distrusted
			}
			return p
		})
	}
	for id := manifest.ID(1); id <= 7; id++ {
		ask(func() any {
			var st unix.Stat_t
			view.Stat(table, id, &st)
			return st
		})
		ask(func() any {
			buf := make([]byte, 512)
			n, next, err := resolve.Getdents(table, id, 0, buf)
			return fmt.Sprintf("%q %d %v", buf[:n], next, err)
		})
	}
	ask(func() any {
		if id, ok := view.ByStat(table.Reader(), &unix.Stat_t{Dev: 1, Ino: 77, Mode: unix.S_IFREG}); ok {
			return id
		}
		return distrusted
	})
	return all
}

// FuzzReader damages a hot cache, four bytes of input an edit. A reader must
// give the old answer or distrust the file. If the checksums are made to fit
// the damage it may give any answer, but must not crash or hang.
func FuzzReader(f *testing.F) {
	table, root := smallTable(f), f.TempDir()
	want := answers(table, root)
	if slices.Contains(want, distrusted) || !strings.Contains(fmt.Sprint(want), "several") {
		f.Fatalf("the intact file gives %q", want)
	}
	regions := table.Regions()
	var intact [][]byte
	for _, region := range regions {
		intact = append(intact, bytes.Clone(region))
	}
	for region := range 3 {
		for at := 0; at < len(regions[region]); at += 4 {
			f.Add([]byte{byte(region), byte(at >> 8), byte(at), 3, byte(region), byte(at >> 8), byte(at + 3), byte(at << 4)})
		}
	}
	f.Fuzz(func(t *testing.T, edits []byte) {
		for i, region := range regions {
			copy(region, intact[i])
		}
		for ; len(edits) >= 4; edits = edits[4:] {
			region := regions[int(edits[0])%len(regions)]
			region[(int(edits[1])<<8|int(edits[2]))%len(region)] ^= edits[3]
		}
		for i, got := range answers(table, root) {
			if got != want[i] && got != distrusted {
				t.Errorf("answer %d is %s, want %s", i, got, want[i])
			}
		}
		table.MendChecksums()
		answers(table, root)
	})
}
