package cas

import (
	"cmp"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/rawfile"
)

// copyStep is how far the copy of a large file runs ahead of its hash at first.
const copyStep = 1 << 20

func isLarge(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Size() >= 4*copyStep
}

// copyAndSumLarge has the kernel copy src, which shares blocks on some file
// systems, while another processor hashes what has arrived in dst.
func copyAndSumLarge(dst rawfile.File, src *os.File) (Digest, int64, error) {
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
	d, size, failed := SumFile(&growing{file: dst, arrived: arrived})
	for range arrived { // the copy must have ended
	}
	return d, size, cmp.Or(err, failed)
}

// growing reads a file that is being written, up to the sizes that arrive.
type growing struct {
	file    io.ReaderAt
	arrived <-chan int64
	size    int64
}

func (g *growing) ReadAt(p []byte, offset int64) (int, error) {
	for more := true; more && g.size < offset+int64(len(p)); {
		g.size, more = <-g.arrived
	}
	return g.file.ReadAt(p, offset)
}
