package proc

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func TestAnOpenFileShowsEverywhere(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	f, err := os.Create(dir + "/two  spaces")
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	fd := int(f.Fd())
	if d, err := Self.Descriptor(fd); err != nil || d.Flags&unix.O_CLOEXEC == 0 || !slices.Contains(Self.Descriptors(), fd) {
		t.Errorf("descriptor %d is %+v, %v, among %v", fd, d, err, Self.Descriptors())
	}
	page, err := unix.Mmap(fd, 0, 1, unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(page) }()
	address := uint64(uintptr(unsafe.Pointer(&page[0])))
	mappings, _ := Self.Mappings()
	found := slices.DeleteFunc(slices.Collect(mappings), func(m Mapping) bool { return !m.Holds(address) })
	if len(found) != 1 || found[0].Path != f.Name() || !found[0].Shared || !found[0].Writable || Self.MappedAt(address) != f.Name() {
		t.Errorf("the mapping is %+v, of %q", found, Self.MappedAt(address))
	}
	if status, err := Self.Status(); err != nil || int(status.Parent) != os.Getppid() {
		t.Errorf("the status is %+v, %v", status, err)
	}
}
