package probe

import (
	"bytes"
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// identity is what must be equal for a remembered digest to be trusted.
type identity struct {
	dev, ino           uint64
	size, mtime, ctime int64
}

func identityOf(i observe.Info) identity { return identity{i.Dev, i.Ino, i.Size, i.Mtime, i.Ctime} }

// memo remembers digests between runs, in a sparse file that is a hash table of
// fixed size:
//
//	bucket = slot×6, padded to 512 bytes
//	slot   = dev:8 ino:8 size:8 mtime:8 ctime:8 digest:32 crc32c:4
//
// Writers take no lock, since a torn or damaged slot fails its checksum. The
// file is not mapped, because a full disk would then raise SIGBUS.
type memo struct{ fd int }

const (
	buckets      = 1 << 16
	bucketSize   = 512
	inodeSize    = 16
	identitySize = 40
	slotSize     = identitySize + len(cas.Digest{}) + 4
	ways         = bucketSize / slotSize
)

// openMemo returns a memo that remembers nothing if path cannot be opened.
func openMemo(path string) memo {
	fd, _ := unix.Open(path, unix.O_RDWR|unix.O_CREAT|unix.O_CLOEXEC, 0o600)
	return memo{fd}
}

func (m memo) close() { _ = unix.Close(m.fd) }

// bucket reads the bucket of id, and returns the start of a slot for id too.
func (m memo) bucket(id identity) (data []byte, offset int64, slot []byte) {
	for _, v := range [...]uint64{id.dev, id.ino, uint64(id.size), uint64(id.mtime), uint64(id.ctime)} {
		slot = binary.LittleEndian.AppendUint64(slot, v)
	}
	// Neighbouring inodes share a page of the file.
	offset = int64((id.ino+id.dev*0x9e3779b9)%buckets) * bucketSize
	data = make([]byte, bucketSize)
	_, _ = unix.Pread(m.fd, data, offset)
	return data, offset, slot
}

func (m memo) get(id identity) (cas.Digest, bool) {
	data, _, want := m.bucket(id)
	for way := range ways {
		slot := data[way*slotSize:][:slotSize]
		body, sum := slot[:slotSize-4], binary.LittleEndian.Uint32(slot[slotSize-4:])
		if bytes.HasPrefix(body, want) && atomicfile.Checksum(body) == sum {
			return cas.Digest(body[identitySize:]), true
		}
	}
	return cas.Digest{}, false
}

func (m memo) put(id identity, d cas.Digest) {
	data, offset, slot := m.bucket(id)
	slot = append(slot, d[:]...)
	slot = binary.LittleEndian.AppendUint32(slot, atomicfile.Checksum(slot))
	chosen := int(d[0]) % ways
	for way := range ways {
		if inode := data[way*slotSize:][:inodeSize]; bytes.Equal(inode, slot[:inodeSize]) || [inodeSize]byte(inode) == [inodeSize]byte{} {
			chosen = way
			break
		}
	}
	_, _ = unix.Pwrite(m.fd, slot, offset+int64(chosen*slotSize))
}
