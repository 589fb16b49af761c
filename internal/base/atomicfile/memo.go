// A memo is a file of results that can be computed again. No flush is
// spent on it: a file that a crash has torn fails its checksum, and reads as
// absent.
//
//	file = "vrmemo" version body crc32c(all before)

package atomicfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"

	"github.com/vrift/vrift/internal/base/errcode"
)

const memoMagic = "vrmemo"

// Checksum is CRC-32C. Its table is built on first use, since building that would slow
// every program's start.
func Checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

// ReadMemo returns the body at path, or nil if there is none of that version.
func ReadMemo(path string, version byte) ([]byte, error) {
	data, _ := os.ReadFile(path)
	end := len(data) - crc32.Size
	if end <= len(memoMagic) || !bytes.HasPrefix(data, []byte(memoMagic)) {
		return nil, nil
	}
	if found := data[len(memoMagic)]; found > version {
		return nil, errcode.Newer(path, int(found), int(version))
	} else if found < version || Checksum(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, nil
	}
	return data[len(memoMagic)+1 : end], nil
}

// WriteMemo replaces the file at path, and creates its directory if needed.
func WriteMemo(path string, version byte, body []byte) error {
	if err := os.Mkdir(filepath.Dir(path), 0o777); err != nil && !os.IsExist(err) {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".tmp-*")
	if err != nil {
		return err
	}
	data := append(append([]byte(memoMagic), version), body...)
	_, err = f.Write(binary.LittleEndian.AppendUint32(data, Checksum(data)))
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}
