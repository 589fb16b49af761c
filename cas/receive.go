package cas

import (
	"errors"
	"io"
	"os"

	"github.com/zeebo/blake3"

	"github.com/vrift/vrift/internal/base/fileio"
)

// ErrMismatch marks received bytes that are not the object that was expected.
var ErrMismatch = errors.New("the content does not match its BLAKE3 digest")

// Receive stages what fill writes as the object d, or fails with ErrMismatch.
// Commit then replaces any object of that name, even one that looks intact.
func (b *Batch) Receive(d Digest, fill func(io.Writer) error) error {
	b.hold()
	temp, err := b.store.writeTemp(func(w fileio.File) error {
		hasher := blake3.New()
		if err := fill(io.MultiWriter(hasher, w)); err != nil {
			return err
		}
		if Digest(hasher.Sum(nil)) != d {
			return ErrMismatch
		}
		return nil
	})
	var info os.FileInfo
	if err == nil {
		info, err = os.Lstat(temp)
	}
	if err == nil {
		b.keep(d, temp, info.Size())
	}
	return err
}
