package git

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Tracks returns the one of the given names in dir that Git tracks, as a file, a
// link, a submodule or a directory with any of those, and the work tree that does.
// It asks every repository around dir, and ignores case, as some file systems do.
// As a rule it starts no program, and reads each index only as far as those names.
func Tracks(dir string, names ...string) (name, workTree string, err error) {
	for top, ok := Top(dir); ok; top, ok = Top(filepath.Dir(top)) {
		prefix := strings.TrimPrefix(dir[len(strings.TrimSuffix(top, "/")):]+"/", "/")
		search := indexSearch{}
		for _, name := range names {
			search = append(search, bytes.ToLower([]byte(prefix+name)))
		}
		found, failure := search.workTree(top)
		if found >= 0 {
			return names[found], top, nil
		}
		if err = errors.Join(err, failure); top == "/" {
			break
		}
	}
	return "", "", err
}

// indexSearch is paths from the top of a work tree, in lower case. Its methods
// return the position of one that is tracked, or -1.
type indexSearch [][]byte

func (s indexSearch) match(entry []byte) int {
	return slices.IndexFunc(s, func(path []byte) bool {
		n := len(path)
		return (len(entry) == n || len(entry) > n && entry[n] == '/') && bytes.EqualFold(entry[:n], path)
	})
}

func (s indexSearch) workTree(top string) (int, error) {
	gitDir := filepath.Join(top, ".git")
	if target, err := Follow(gitDir, "gitdir: "); err == nil {
		gitDir = target
	} else if errors.Is(err, fs.ErrNotExist) {
		return -1, nil
	}
	hashSize := hashSizeOf(gitDir)
	found, err := s.file(filepath.Join(gitDir, "index"), hashSize)
	switch {
	case errors.Is(err, fs.ErrNotExist) && exists(filepath.Join(gitDir, "packed-refs")):
		return -1, fmt.Errorf("%s has no index, as after a clone whose checkout failed", top)
	case errors.Is(err, fs.ErrNotExist):
		return -1, nil
	case err != nil:
		return s.askGit(top)
	case found >= 0:
		return found, nil
	}
	// A split index keeps most entries in a shared file, along with deleted ones.
	files, _ := os.ReadDir(gitDir)
	for _, f := range files {
		if strings.HasPrefix(f.Name(), "sharedindex.") {
			if found, err := s.file(filepath.Join(gitDir, f.Name()), hashSize); found >= 0 || err != nil {
				return s.askGit(top)
			}
		}
	}
	return -1, nil
}

func (s indexSearch) askGit(top string) (int, error) {
	tracked, err := ListFiles(context.Background(), top)
	for _, entry := range tracked {
		if found := s.match([]byte(entry)); found >= 0 {
			return found, nil
		}
	}
	return -1, err
}

// hashSizeOf returns the length of the repository's object names in bytes.
func hashSizeOf(gitDir string) int {
	if common, err := Follow(filepath.Join(gitDir, "commondir"), ""); err == nil {
		gitDir = common
	}
	settings, _ := os.ReadFile(filepath.Join(gitDir, "config"))
	if bytes.Contains(settings, []byte("\tobjectformat = sha256\n")) {
		return 32
	}
	return 20
}

var errIndexFormat = errors.New("not an index of version 2, 3 or 4")

// file searches one index file, whose layout gitformat-index(5) gives.
func (s indexSearch) file(path string, hashSize int) (int, error) {
	f, err := os.Open(path)
	if err != nil {
		return -1, err
	}
	defer f.Close()
	in := indexReader{Reader: bufio.NewReaderSize(f, 16<<10), hashSize: hashSize}
	var header [12]byte
	if _, err := io.ReadFull(in, header[:]); err != nil {
		return -1, err
	}
	if in.version = binary.BigEndian.Uint32(header[4:]); string(header[:4]) != "DIRC" || in.version < 2 || in.version > 4 {
		return -1, errIndexFormat
	}
	// Entries are sorted, capitals come before small letters, and '0' follows '/'.
	end := append(slices.Clone(slices.MaxFunc(s, bytes.Compare)), '0')
	for range binary.BigEndian.Uint32(header[8:]) {
		if err := in.next(); err != nil {
			return -1, err
		}
		if found := s.match(in.name); found >= 0 || bytes.Compare(in.name, end) > 0 {
			return found, nil
		}
	}
	return -1, nil
}

type indexReader struct {
	*bufio.Reader
	version  uint32
	hashSize int
	name     []byte // of the entry that was read last
}

func (in *indexReader) next() error {
	const statSize, extended, lengthMask = 40, 0x4000, 0xfff
	size := statSize + in.hashSize + 2
	fixed, err := in.Peek(size)
	if err != nil {
		return err
	}
	flags := binary.BigEndian.Uint16(fixed[size-2:])
	if flags&extended != 0 {
		size += 2
	}
	_, _ = in.Discard(size) // if the file ends here, reading the name fails
	dropped := len(in.name)
	if in.version == 4 { // a name is a change to the one before
		b, _ := in.ReadByte()
		for dropped = int(b & 0x7f); b&0x80 != 0 && dropped <= len(in.name); {
			b, _ = in.ReadByte()
			dropped = (dropped+1)<<7 | int(b&0x7f)
		}
	}
	rest, err := in.ReadSlice(0)
	if err != nil || dropped > len(in.name) {
		return errIndexFormat
	}
	in.name = append(in.name[:len(in.name)-dropped], rest[:len(rest)-1]...)
	if min(len(in.name), lengthMask) != int(flags&lengthMask) {
		return errIndexFormat
	}
	if in.version < 4 {
		_, err = in.Discard(-(size + len(rest)) & 7)
	}
	return err
}
