package cas

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/fileio"
)

// tempShards spreads writers over several directories, since the kernel lets
// only one at a time create a file in each.
const tempShards = 16

// writeTemp returns the path of a new, verified temporary file that fill wrote.
func (s *Store) writeTemp(fill func(fileio.File) error) (string, error) {
	owner, err := s.held.Name()
	if err != nil {
		return "", err
	}
	// A child forked while the file is open for writing would make a later
	// exec of the object fail with ETXTBSY.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	dir := fmt.Sprintf("%s/%x", s.tempDir(), rand.N(tempShards))
	path := fmt.Sprintf("%s/%s%016x", dir, owner, rand.Uint64())
	var f fileio.File
	err = inDir(dir, func() (err error) {
		f, err = fileio.Open(unix.AT_FDCWD, path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, ObjectMode)
		return err
	})
	if err == nil {
		if err = errors.Join(fill(f), fault.At("object.write"), f.Stamp(ObjectMode, int64(VerifiedTime*time.Second)), f.Close()); err != nil {
			_ = os.Remove(path)
		}
	}
	if err != nil {
		return "", fmt.Errorf("write to the store %s: %w", s.root, err)
	}
	return path, nil
}
