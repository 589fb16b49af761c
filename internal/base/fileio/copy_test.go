package fileio

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestCopiesKeepContentAndHoles(t *testing.T) {
	const size = 8 << 20
	for name, data := range map[string][]int64{"all a hole": nil, "data at both ends": {0, size - 4}, "data between": {1 << 20, 5<<20 + 1}} {
		dir := t.TempDir()
		want := make([]byte, size)
		f, err := os.Create(dir + "/from")
		if err != nil {
			t.Fatal(err)
		}
		for _, at := range data {
			copy(want[at:], "data")
			_, _ = f.WriteAt([]byte("data"), at)
		}
		var from, to unix.Stat_t
		if err := errors.Join(f.Truncate(size), f.Close(), unix.Stat(f.Name(), &from)); err != nil {
			t.Fatal(err)
		}
		var byHand Copier
		byHand.noReflink.Store(true)
		byHand.noRange.Store(true)
		for way, c := range map[string]*Copier{"by the kernel": {}, "by hand": &byHand} {
			dest := dir + "/" + way
			_, err := c.File(f.Name(), dest)
			if got, _ := os.ReadFile(dest); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s, %s: the content differs; %v", name, way, err)
			}
			if err := unix.Stat(dest, &to); err != nil || 512*(to.Blocks-from.Blocks) > size/8 {
				t.Errorf("%s, %s: %d blocks became %d; %v", name, way, from.Blocks, to.Blocks, err)
			}
		}
	}
}
