// Package tree stores directories in the CAS as immutable Merkle trees.
//
// A directory object, format version 1, with integers as varints:
//
//	directory = "vrtree" version entry*        entries ascend by name
//	entry     = string(name) mode flags mtime body
//	body      = digest size                    a regular file
//	          | digest subdirectories          a directory
//	          | string(target)                 a symbolic link
//	string    = length byte*
//
// Owners and hard links are not kept: a tree belongs to whoever uses it, and
// each name of a linked file becomes a file of its own.
package tree

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/wire"
)

const (
	magic             = "vrtree"
	formatVersion     = 1
	flagBindingParent = 1
)

// Entry is one name in a directory.
type Entry struct {
	Name   string
	Mode   uint32     // type and permissions, as in st_mode
	Mtime  int64      // Unix nanoseconds
	Digest cas.Digest // a file's content or a directory's object
	Size   int64      // a file's bytes, or the number of a directory's subdirectories
	Target string     // a symbolic link's target

	// BindingParent marks a directory that only leads to bindings: it stands for
	// the plain directory at the same place in the workspace.
	BindingParent bool
}

// IsDir reports whether e is a directory.
func (e Entry) IsDir() bool { return e.Mode&unix.S_IFMT == unix.S_IFDIR }

// IsSymlink reports whether e is a symbolic link.
func (e Entry) IsSymlink() bool { return e.Mode&unix.S_IFMT == unix.S_IFLNK }

// IsRegular reports whether e is a regular file.
func (e Entry) IsRegular() bool { return e.Mode&unix.S_IFMT == unix.S_IFREG }

// Write sorts entries, stages their directory object in batch, and returns
// dir with its Digest and Size set to match.
func Write(batch *cas.Batch, dir Entry, entries []Entry) (Entry, error) {
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	out := binary.AppendUvarint([]byte(magic), formatVersion)
	dir.Size = 0
	for _, e := range entries {
		var flags uint64
		if e.BindingParent {
			flags = flagBindingParent
		}
		if e.IsDir() {
			dir.Size++
		}
		out = wire.AppendString(out, e.Name)
		out = binary.AppendUvarint(out, uint64(e.Mode))
		out = binary.AppendUvarint(out, flags)
		out = binary.AppendVarint(out, e.Mtime)
		if e.IsSymlink() {
			out = wire.AppendString(out, e.Target)
		} else {
			out = binary.AppendUvarint(append(out, e.Digest[:]...), uint64(e.Size))
		}
	}
	var err error
	dir.Digest, err = batch.Add(out)
	return dir, err
}

// Read returns the entries of the directory object d, sorted by name. Every
// name is one valid path component, so no tree can point outside itself.
func Read(store *cas.Store, d cas.Digest) ([]Entry, error) {
	data, err := store.ReadAll(d)
	if err != nil {
		return nil, err
	}
	body, ok := bytes.CutPrefix(data, []byte(magic))
	r := wire.NewReader(body)
	if version := r.Uint(); ok && version > formatVersion {
		return nil, errcode.Newer("the directory object "+store.Path(d), int(version), formatVersion)
	}
	var entries []Entry
	for ok && r.More() {
		e := Entry{Name: r.String(), Mode: uint32(r.Uint()), BindingParent: r.Uint()&flagBindingParent != 0, Mtime: r.Int()}
		if e.IsSymlink() {
			e.Target = r.String()
		} else {
			copy(e.Digest[:], r.Bytes(len(e.Digest)))
			e.Size = int64(r.Uint())
		}
		ok = e.valid() && (len(entries) == 0 || entries[len(entries)-1].Name < e.Name)
		entries = append(entries, e)
	}
	if !ok || r.Failed() {
		return nil, errcode.New(errcode.Damaged, "%s is not a valid directory object", store.Path(d))
	}
	return entries, nil
}

func (e Entry) valid() bool {
	if e.Name == "" || e.Name == "." || e.Name == ".." || len(e.Name) > unix.NAME_MAX || strings.ContainsAny(e.Name, "/\x00") {
		return false
	}
	if e.IsSymlink() {
		return e.Target != "" && len(e.Target) < unix.PathMax && !strings.Contains(e.Target, "\x00")
	}
	return (e.IsDir() || e.IsRegular()) && e.Size >= 0
}
