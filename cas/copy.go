package cas

import (
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/zeebo/blake3"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fileio"
)

// copyStep is how far the copy of a large file runs ahead of its hash at first.
const copyStep = 1 << 20

// clone makes the empty dst share the blocks of src, if both are files whose file system can.
func (s *Store) clone(dst io.Writer, src io.ReaderAt) bool {
	to, isFile := dst.(fileio.File)
	from, ok := src.(fileio.File)
	if f, isOS := src.(*os.File); isOS {
		from, ok = fileio.File(f.Fd()), true
	}
	if !isFile || !ok || s.noClone.Load() {
		return false
	}
	err := unix.IoctlFileClone(int(to), int(from))
	runtime.KeepAlive(src)
	s.noClone.Store(errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.ENOTTY))
	return err == nil
}

func isLarge(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Size() >= 4*copyStep
}

// copyAndSumLarge has the kernel copy src, while another processor hashes what
// has arrived in dst.
func copyAndSumLarge(dst fileio.File, src *os.File) (Digest, int64, error) {
	var copied int64
	step := func() (int, error) {
		for {
			n, err := unix.CopyFileRange(int(src.Fd()), &copied, int(dst), nil, copyStep, 0)
			if !errors.Is(err, unix.EINTR) {
				return n, err
			}
		}
	}
	n, err := step()
	if err != nil || n == 0 { // as between two kinds of file system
		return copyAndSum(dst, src)
	}
	arrived := make(chan int64, 256)
	go func() {
		defer close(arrived)
		for ; err == nil && n > 0; n, err = step() {
			arrived <- copied
		}
	}()
	d, ok := sumMapped(dst, arrived)
	for range arrived { // the copy must have ended
	}
	if err == nil && !ok {
		return SumFile(dst)
	}
	return d, copied, err
}

// sumMapped hashes a growing file in place, up to the sizes that arrive. Reading
// it would take half as long again. It fails where the file cannot be mapped, or
// its pages cannot be read.
func sumMapped(f fileio.File, arrived <-chan int64) (d Digest, ok bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = recover() }() // a fault leaves ok false
	hasher := blake3.New()
	var hashed int64
	for size := range arrived {
		if hashRange(hasher, f, hashed, size) != nil {
			return d, false
		}
		hashed = size
	}
	hasher.Sum(d[:0])
	return d, true
}

func hashRange(hasher *blake3.Hasher, f fileio.File, from, to int64) error {
	start := from - from%int64(os.Getpagesize())
	memory, err := unix.Mmap(int(f), start, int(to-start), unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_POPULATE)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Munmap(memory) }()
	_, err = hasher.Write(memory[from-start:])
	return err
}
