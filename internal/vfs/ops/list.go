package ops

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/fnv"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/manifest"
)

// Entry is one name in a listing.
type Entry struct {
	Ino    uint64
	Offset uint64 // where the listing goes on after it
	Type   uint8
	Name   string
}

const direntHead = int(unsafe.Offsetof(unix.Dirent{}.Name))

// ParseEntries decodes what getdents64 returns.
func ParseEntries(buf []byte) (entries []Entry) {
	for len(buf) > direntHead {
		size := binary.NativeEndian.Uint16(buf[16:])
		name, _, _ := bytes.Cut(buf[direntHead:size], []byte{0})
		entries = append(entries, Entry{binary.NativeEndian.Uint64(buf), binary.NativeEndian.Uint64(buf[8:]), buf[18], string(name)})
		buf = buf[size:]
	}
	return entries
}

func (e Entry) appendTo(out []byte) []byte {
	size := (direntHead + len(e.Name) + 8) &^ 7
	out = binary.NativeEndian.AppendUint64(binary.NativeEndian.AppendUint64(out, e.Ino), e.Offset)
	out = append(append(binary.NativeEndian.AppendUint16(out, uint16(size)), e.Type), e.Name...)
	return append(out, make([]byte, size-direntHead-len(e.Name))...)
}

// ShowsBindings reports whether p is a plain directory with bindings in it.
func (op *Op) ShowsBindings(p *Place) bool {
	return p.Mirror != 0 && op.tx.Node(p.Mirror).Is(manifest.BindingParent)
}

// mergedOffset marks the offsets of a listing that includes bindings.
const mergedOffset = 0x56 << 40

// ListsBindings reports whether Getdents must list a plain directory from that
// offset on. A listing goes on as it began, although bindings come and go.
func (op *Op) ListsBindings(p *Place, offset uint64) bool {
	return offset == 0 && op.ShowsBindings(p) || offset>>40 == mergedOffset>>40
}

// Getdents lists a virtual directory, or one that ShowsBindings, from an
// offset. It returns at most size bytes in the format of getdents64.
func (op *Op) Getdents(p *Place, offset uint64, size int) (out []byte, next uint64, err error) {
	if p.Virtual() {
		if !p.Node.IsDir() {
			return nil, offset, unix.ENOTDIR
		}
		if err := op.tx.Load(p.Inode); err != nil {
			return nil, offset, err
		}
		out = make([]byte, size)
		n, next, err := resolve.Getdents(op.tx.Table, p.Inode, offset, out)
		return out[:n], next, err
	}
	entries, err := op.Entries(p)
	// Offsets are hashes of the names, so they stay valid while names come and go.
	for i := range entries {
		hash := fnv.New64a()
		_, _ = hash.Write([]byte(entries[i].Name))
		entries[i].Offset = hash.Sum64()>>24 | mergedOffset
	}
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Offset, b.Offset) })
	next = offset
	for _, e := range entries {
		if e.Offset <= offset {
			continue
		}
		more := e.appendTo(out)
		if len(more) > size && out == nil {
			return nil, offset, unix.EINVAL
		} else if len(more) > size {
			break
		}
		out, next = more, e.Offset
	}
	return out, next, err
}

// Entries returns a whole listing, "." and ".." included, without offsets.
func (op *Op) Entries(p *Place) (entries []Entry, err error) {
	if err := p.found(); err != nil {
		return nil, err
	}
	const bufferSize = 32 << 10
	if p.Virtual() {
		for offset := uint64(0); ; {
			var buf []byte
			if buf, offset, err = op.Getdents(p, offset, bufferSize); len(buf) == 0 {
				return entries, err
			}
			entries = append(entries, ParseEntries(buf)...)
		}
	}
	dir, err := os.OpenFile(p.Real(), os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	for buf := make([]byte, bufferSize); ; {
		n, err := unix.Getdents(int(dir.Fd()), buf)
		if err != nil {
			return nil, err
		} else if n == 0 {
			break
		}
		entries = append(entries, ParseEntries(buf[:n])...)
	}
	if op.ShowsBindings(p) {
		entries = append(entries, op.bindingsIn(p.Mirror, entries)...)
	}
	return entries, nil
}

// bindingsIn returns the bindings in a binding parent that no real entry hides.
func (op *Op) bindingsIn(parent manifest.ID, real []Entry) (entries []Entry) {
	taken := make(map[string]bool, len(real))
	for _, e := range real {
		taken[e.Name] = true
	}
	for _, l := range op.tx.Children(parent) {
		if n := op.tx.Node(l.Inode); !n.Is(manifest.BindingParent) && !taken[l.Name] {
			entries = append(entries, Entry{Ino: resolve.Number(n.Inode), Type: uint8(n.Mode >> 12), Name: l.Name})
		}
	}
	return entries
}
