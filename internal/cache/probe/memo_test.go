package probe

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observetest"
)

func TestMemo(t *testing.T) {
	m := openMemo(filepath.Join(t.TempDir(), "digests"))
	defer m.close()
	id, d := identity{1, 2, 3, 4, 5}, cas.Sum(nil)
	m.put(id, d)
	if got, ok := m.get(id); !ok || got != d {
		t.Fatalf("got %v, %v", got, ok)
	}
	for _, other := range []identity{{9, 2, 3, 4, 5}, {1, 2 + buckets, 3, 4, 5}, {1, 2, 9, 4, 5}, {1, 2, 3, 9, 5}, {1, 2, 3, 4, 9}} {
		if _, ok := m.get(other); ok {
			t.Errorf("%v is taken for %v", other, id)
		}
	}
	_, offset, _ := m.bucket(id)
	if _, err := unix.Pwrite(m.fd, []byte{^d[0]}, offset+identitySize); err != nil {
		t.Fatal(err)
	}
	if _, ok := m.get(id); ok {
		t.Error("a damaged slot is trusted")
	}
}

func TestYoungFileIsNotRemembered(t *testing.T) {
	dir := t.TempDir()
	p := New(observetest.View{}, dir, dir)
	defer p.Close()
	file := filepath.Join(dir, "file")
	if err := os.WriteFile(file, []byte("new"), 0o666); err != nil {
		t.Fatal(err)
	}
	info, _ := p.Look(file)
	if d, err := p.Digest(info); err != nil || d != cas.Sum([]byte("new")) {
		t.Fatal(d, err)
	}
	if _, ok := p.memo.get(identityOf(info)); ok || len(p.known) > 0 {
		t.Error("its digest was remembered")
	}
}
