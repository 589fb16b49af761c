// Package memofile stores results that can be computed again. It spends no
// flush on them: a file that a crash has torn fails its checksum, and reads as
// absent.
//
//	file = "vrmemo" version body crc32c(all before)
package memofile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"

	"github.com/vrift/vrift/internal/errcode"
)

const magic = "vrmemo"

// Checksum is CRC-32C. It leaves the table to its first use, since building it
// slows a start.
func Checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

// Read returns the body at path, or nil if there is none of that version.
func Read(path string, version byte) ([]byte, error) {
	data, _ := os.ReadFile(path)
	end := len(data) - crc32.Size
	if end <= len(magic) || !bytes.HasPrefix(data, []byte(magic)) {
		return nil, nil
	}
	if found := data[len(magic)]; found > version {
		return nil, errcode.Newer(path, int(found), int(version))
	} else if found < version || Checksum(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, nil
	}
	return data[len(magic)+1 : end], nil
}

// Write replaces the file at path, and creates its directory if needed.
func Write(path string, version byte, body []byte) error {
	if err := os.Mkdir(filepath.Dir(path), 0o777); err != nil && !os.IsExist(err) {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".tmp-*")
	if err != nil {
		return err
	}
	data := append(append([]byte(magic), version), body...)
	_, err = f.Write(binary.LittleEndian.AppendUint32(data, Checksum(data)))
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}
