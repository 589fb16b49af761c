package supervisor

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"io"
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// image is what executing a path comes to, once scripts are seen through.
type image struct {
	native  bool     // the kernel can do it all by the caller's own path
	real    string   // otherwise, the path of the ELF file for the kernel
	prefix  []string // and for a script, what takes the place of its first argument
	files   []string // the real paths of the scripts and the ELF file
	program program
	loads   []string // only if wanted; see observe.Command
	foreign bool     // not an ELF file of this architecture
	text    bool     // a script without a #! line
	setID   bool
}

const (
	maxInterpreters = 5   // the kernel's limit
	scriptHead      = 256 // how much of a script the kernel looks at
)

// inspectImage does what the kernel does before it commits to an exec. Where
// the kernel would fail by itself, the error comes with a native image.
func (t *trap) inspectImage(path ops.Path, wantLoads bool) (image, error) {
	img := image{native: true}
	for range maxInterpreters + 1 {
		var head []byte
		if wantLoads {
			img.loads = append(img.loads, t.absolute(path))
		}
		err := t.s.fs.With(t, []ops.Path{path}, func(op *ops.Op, p []ops.Place) (err error) {
			head, err = img.read(op, &p[0], wantLoads)
			return err
		})
		if err != nil {
			return img, err
		}
		line, isScript := bytes.CutPrefix(head, []byte("#!"))
		line, _, _ = bytes.Cut(line, []byte("\n"))
		words := splitInterpreter(unix.ByteSliceToString(line))
		if !isScript || words == nil {
			img.text = head != nil && !bytes.HasPrefix(head, []byte(elf.ELFMAG)) && bytes.IndexByte(head, 0) < 0
			if head != nil && !img.native && !bytes.HasPrefix(head, []byte(elf.ELFMAG)) {
				return img, unix.ENOEXEC
			}
			return img, nil
		}
		if img.prefix == nil {
			img.prefix = []string{path.Name}
		}
		img.prefix = append(words, img.prefix...)
		path = ops.Path{FD: unix.AT_FDCWD, Name: words[0], Follow: follow}
	}
	return img, unix.ELOOP
}

// splitInterpreter returns a #! line's program, and its one argument if any.
func splitInterpreter(line string) []string {
	line = strings.Trim(line, " \t")
	if at := strings.IndexAny(line, " \t"); at >= 0 {
		return []string{line[:at], strings.TrimLeft(line[at:], " \t")}
	} else if line == "" {
		return nil
	}
	return []string{line}
}

// read checks that a file may be executed, and returns its first bytes; nil
// if it may not be read.
func (img *image) read(op *ops.Op, p *ops.Place, wantLoader bool) ([]byte, error) {
	img.native = img.native && p.Native()
	st, err := op.Stat(p)
	switch {
	case err != nil:
		return nil, err
	case st.Mode&unix.S_IFMT == unix.S_IFLNK:
		return nil, unix.ELOOP
	case st.Mode&unix.S_IFMT != unix.S_IFREG:
		return nil, unix.EACCES
	}
	if err = op.Access(p, unix.X_OK); err == nil {
		img.real, err = op.Locate(p)
	}
	if err != nil {
		return nil, err
	}
	img.program, img.foreign, img.files = program{}, true, append(img.files, img.real)
	img.setID = st.Mode&unix.S_ISUID != 0 && int(st.Uid) != unix.Geteuid()
	f, err := op.Read(p)
	if err != nil {
		return nil, nil //nolint:nilerr // the kernel can execute what we cannot read
	}
	defer f.Close()
	if p.Promoted() && unix.Fstat(int(f.Fd()), &st) == nil {
		img.program = program{resolve.Number(p.Node.Inode), st.Ino}
	}
	head := make([]byte, scriptHead)
	n, _ := f.ReadAt(head, 0)
	var header elf.Header64
	copy(tracee.Bytes(&header), head)
	img.foreign = !bytes.HasPrefix(head, []byte(elf.ELFMAG+"\x02")) || elf.Machine(header.Machine) != machine
	if wantLoader && !img.foreign {
		if loader, _ := loaderOf(f, &header); loader != "" {
			img.loads = append(img.loads, loader)
		}
	}
	return head[:n:n], nil
}

var machine = either(runtime.GOARCH == "arm64", elf.EM_AARCH64, elf.EM_X86_64)

// loaderOf returns the loader that an ELF file names, if any, and whether the
// file is a well-formed program for this architecture.
func loaderOf(f io.ReaderAt, header *elf.Header64) (loader string, sound bool) {
	var segment elf.Prog64
	size := binary.Size(segment)
	table := make([]byte, int(header.Phnum)*size)
	if _, err := f.ReadAt(table, int64(header.Phoff)); err != nil {
		return "", false
	}
	kind := elf.Type(header.Type)
	sound = (kind == elf.ET_EXEC || kind == elf.ET_DYN) && elf.Machine(header.Machine) == machine &&
		int(header.Phentsize) == size && len(table) > 0 && len(table) <= os.Getpagesize()
	for ; len(table) > 0; table = table[size:] {
		if copy(tracee.Bytes(&segment), table); elf.ProgType(segment.Type) == elf.PT_INTERP {
			name := make([]byte, min(segment.Filesz, unix.PathMax))
			_, err := f.ReadAt(name, int64(segment.Off))
			loader = unix.ByteSliceToString(name)
			return loader, sound && err == nil && loader != "" && uint64(len(loader)+1) == segment.Filesz
		}
	}
	return "", sound
}
