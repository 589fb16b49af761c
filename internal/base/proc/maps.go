package proc

import (
	"io"
	"iter"
	"os"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Mapping is one line of /proc/TID/maps.
type Mapping struct {
	Writable, Shared bool
	Device, Inode    string // as /proc spells them, which need not be as stat does
	Path             string
	span             string
}

// Holds reports whether an address lies in the mapping.
func (m Mapping) Holds(address uint64) bool {
	low, high, _ := strings.Cut(m.span, "-")
	start, _ := strconv.ParseUint(low, 16, 64)
	end, _ := strconv.ParseUint(high, 16, 64)
	return start <= address && address < end
}

// Mappings lists what the thread has mapped. One that has ended has nothing.
func (t TID) Mappings() (iter.Seq[Mapping], error) {
	maps, err := os.ReadFile(t.Path("maps"))
	return parseMaps(maps), err
}

// parseMaps reads lines such as "7f00-7f10 rw-s 00000000 00:2a 17    /path".
func parseMaps(maps []byte) iter.Seq[Mapping] {
	return func(yield func(Mapping) bool) {
		for line := range strings.SplitSeq(string(maps), "\n") {
			words := strings.SplitN(line, " ", 6)
			if len(words) < 5 || len(words[1]) < 4 {
				continue
			}
			m := Mapping{span: words[0], Writable: words[1][1] == 'w', Shared: words[1][3] == 's', Device: words[3], Inode: words[4]}
			if len(words) > 5 {
				m.Path = strings.TrimLeft(words[5], " ")
			}
			if !yield(m) {
				return
			}
		}
	}
}

// mapQuery is struct procmap_query, of Linux 6.11.
type mapQuery struct {
	size, _, address uint64
	_                [7]uint64
	nameSize, _      uint32
	name             *byte
	_                uint64
}

const procmapQuery = 0xc0686611

// MappedAt returns the path of the file that is mapped at an address, or "".
func (t TID) MappedAt(address uint64) string {
	f, err := os.Open(t.Path("maps"))
	if err != nil {
		return ""
	}
	defer f.Close()
	name := make([]byte, unix.PathMax)
	q := &mapQuery{size: uint64(unsafe.Sizeof(mapQuery{})), address: address, nameSize: unix.PathMax, name: &name[0]}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, f.Fd(), procmapQuery, uintptr(unsafe.Pointer(q))); errno == 0 {
		return unix.ByteSliceToString(name)
	}
	maps, _ := io.ReadAll(f)
	for m := range parseMaps(maps) {
		if m.Holds(address) && strings.HasPrefix(m.Path, "/") {
			return m.Path
		}
	}
	return ""
}
