package cache

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
)

// loaderCache is where the dynamic loader finds the system's libraries. Every
// package that holds a library changes it, so as an input it would make any two
// machines differ. A known tool reads it only to load libraries, and whether it
// finds one or not, it goes on to try a path with that name. So only the rows
// for the names among its inputs count.
const loaderCache = "/etc/ld.so.cache"

// libraryTable is a loader's cache: its rows by the names in them.
type libraryTable struct {
	digest cas.Digest
	rows   map[string]string // nil if the format is unknown
}

// parseLoaderCache reads the format of glibc 2.32 and later.
func parseLoaderCache(data []byte) *libraryTable {
	const magic, headerSize, rowSize = "glibc-ld.so.cache1.1", 48, 24
	table := &libraryTable{digest: cas.Sum(data)}
	if !bytes.HasPrefix(data, []byte(magic)) || len(data) < headerSize {
		return table
	}
	count := int(binary.NativeEndian.Uint32(data[len(magic):]))
	if count > (len(data)-headerSize)/rowSize {
		return table
	}
	text := func(offset []byte) string {
		s, _, _ := bytes.Cut(data[min(int(binary.NativeEndian.Uint32(offset)), len(data)):], []byte{0})
		return string(s)
	}
	table.rows = make(map[string]string, count)
	for row := range slices.Chunk(data[headerSize:headerSize+count*rowSize], rowSize) {
		name, file := text(row[4:]), text(row[8:])
		described := string(row[:4]) + string(row[12:]) + name + "\x00" + file + "\x00"
		if table.rows[name] += described; path.Base(file) != name {
			// The file may be all that an input shows of the name.
			table.rows[path.Base(file)] += described
		}
	}
	return table
}

// libraries returns today's table.
func (j *job) libraries() *libraryTable {
	if t := j.loader.Load(); t != nil && string(t.digest[:]) == j.content(loaderCache) {
		return t
	}
	t := parseLoaderCache(j.call.Read(loaderCache))
	j.loader.Store(t)
	return t
}

// describe returns what the table says of some names, which slashes divide.
func (t *libraryTable) describe(names string) string {
	if t.rows == nil {
		return t.digest.String()
	}
	var rows strings.Builder
	for name := range strings.SplitSeq(names, "/") {
		fmt.Fprintf(&rows, "%d %s", len(t.rows[name]), t.rows[name])
	}
	return rows.String()
}

// narrow replaces the loader's cache among the inputs by the rows that matter.
// It returns their names, or "" if it has changed nothing.
func (t *libraryTable) narrow(e *entry.Entry) string {
	at := slices.IndexFunc(e.Inputs, func(in entry.Input) bool { return in.Path == loaderCache })
	if at < 0 || t.rows == nil || e.Inputs[at].Digest != t.digest {
		return ""
	}
	names := map[string]bool{}
	for _, in := range e.Inputs {
		name := path.Base(in.Path)
		if _, listed := t.rows[name]; listed || strings.Contains(name, ".so") {
			names[name] = true
		}
	}
	e.Inputs = slices.Delete(e.Inputs, at, at+1)
	return strings.Join(slices.Sorted(maps.Keys(names)), "/")
}
