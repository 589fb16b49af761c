package registry

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
)

// The names that vrift keeps at the root of a workspace.
const (
	MarkerName = ".rift"
	StateName  = ".vrift"
)

type marker struct {
	id      string // empty if the directory has no marker
	foreign bool   // owned by another user
}

// readMarker reads dir's marker. Only a regular file with content is one.
func readMarker(dir string) (marker, error) {
	path := filepath.Join(dir, MarkerName)
	info, err := os.Lstat(path)
	if absent(err) || err == nil && !info.Mode().IsRegular() {
		return marker{}, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return marker{}, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, 2*ulid.EncodedSize))
	stat, ok := info.Sys().(*syscall.Stat_t)
	return marker{id: strings.TrimSpace(string(text)), foreign: ok && int(stat.Uid) != os.Geteuid()}, err
}

func writeMarker(rec Record) error {
	path := filepath.Join(rec.Path, MarkerName)
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return errcode.New(errcode.Exists, "%s is in the way of the workspace's marker file; move it away", path)
	}
	return atomicfile.WriteFile(path, []byte(rec.ID+"\n"), 0o644)
}

// holds reports whether dir has the marker of the workspace id.
func holds(dir, id string) bool {
	m, err := readMarker(dir)
	return err == nil && m.id == id
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// gone reports whether nothing is at path. What cannot be examined is not gone.
func gone(path string) bool {
	_, err := os.Lstat(path)
	return absent(err)
}
