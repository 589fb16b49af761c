package cas

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fileio"
)

func TestSumMapped(t *testing.T) {
	data := make([]byte, 300_001)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, data, 0o600))
	for _, c := range []struct {
		name  string
		flags int
		sizes []int64
		ok    bool
	}{
		{"steps that end inside pages", unix.O_RDONLY, []int64{1, 4097, 65536, 299_999, 300_001}, true},
		{"a file that was cut short", unix.O_RDONLY, []int64{65536, copyStep}, false},
		{"a file that cannot be mapped", unix.O_WRONLY, []int64{300_001}, false},
	} {
		f, err := fileio.Open(unix.AT_FDCWD, path, c.flags, 0)
		must(t, err)
		arrived := make(chan int64, len(c.sizes))
		for _, size := range c.sizes {
			arrived <- size
		}
		close(arrived)
		if d, ok := sumMapped(f, arrived); ok != c.ok || ok && d != Sum(data) {
			t.Errorf("%s: got %v, %t; want %v, %t", c.name, d, ok, Sum(data), c.ok)
		}
		_ = f.Close()
	}
}
