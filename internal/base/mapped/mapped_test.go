package mapped

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestUse(t *testing.T) {
	for _, c := range []struct {
		protection, flags int
		want              Use
	}{
		{want: None},
		{unix.PROT_WRITE, unix.MAP_PRIVATE, Private},
		{unix.PROT_READ, unix.MAP_SHARED, Shared},
		{unix.PROT_WRITE, unix.MAP_SHARED, Writable},
	} {
		f, err := os.Create(filepath.Join(t.TempDir(), "a name\nof two lines"))
		if err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		if c.want != None {
			page, err := unix.Mmap(int(f.Fd()), 0, 1, c.protection, c.flags)
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = unix.Munmap(page) }()
		}
		if got, err := Scan().Use(int(f.Fd())); got != c.want || err != nil {
			t.Errorf("Use = %v, %v; want %v", got, err, c.want)
		}
	}
}
