package cache

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/vfs/observe"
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

// narrow removes the loader's cache from the inputs, if rows of this table can stand for it.
func (t *libraryTable) narrow(e *entry.Entry) bool {
	at := slices.IndexFunc(e.Inputs, func(in entry.Input) bool { return in.Path == loaderCache })
	if at < 0 || t.rows == nil || e.Inputs[at].Digest != t.digest {
		return false
	}
	e.Inputs = slices.Delete(e.Inputs, at, at+1)
	return true
}

// sought returns the names of the libraries that a command may have looked for, divided by slashes.
func (t *libraryTable) sought(e *entry.Entry) string {
	names := map[string]bool{}
	for _, in := range e.Inputs {
		name := path.Base(in.Path)
		if _, listed := t.rows[name]; listed || strings.Contains(name, ".so") && in.Path != loaderCache {
			names[name] = true
		}
	}
	return strings.Join(slices.Sorted(maps.Keys(names)), "/")
}

// Cargo adds to LD_LIBRARY_PATH for each program that it starts, so a build within a
// test or `cargo run` has a longer one. As with PATH, only what is found on it counts.
const libraryPath = "LD_LIBRARY_PATH"

// variantDirs are where the loader also looks, below each directory.
var variantDirs = strings.Fields("glibc-hwcaps tls x86_64 haswell xeon_phi avx512_1 aarch64 atomics")

// loaderDirs returns the directories of LD_LIBRARY_PATH, unless it must count whole.
func (j *job) loaderDirs() (dirs []string, ok bool) {
	value, _ := observe.Getenv(j.Env, libraryPath)
	if !j.tool.AsksForVariables || j.env.Keeps(libraryPath) || strings.ContainsAny(value, "$;") {
		return nil, false
	} else if value == "" {
		return nil, true
	}
	for dir := range strings.SplitSeq(value, ":") {
		if !path.IsAbs(dir) {
			return nil, false
		} else if !slices.Contains(dirs, dir) {
			dirs = append(dirs, dir)
		}
	}
	return dirs, true
}

// findLibraries returns the places on LD_LIBRARY_PATH that have one of the names, in order.
func (j *job) findLibraries(names string) (found []string) {
	for _, dir := range j.libraryDirs {
		for _, name := range append(strings.Split(names, "/"), variantDirs...) {
			if _, err := j.prober.Look(dir + "/" + name); name != "" && !errors.Is(err, unix.ENOENT) {
				found = append(found, j.names.Fix(dir+"/"+name))
			}
		}
	}
	return found
}

// soughtOnPath returns those of names that the loader may have looked for on LD_LIBRARY_PATH.
// Each such search tries the first of its directories that exists. An output is none of them.
func (j *job) soughtOnPath(names string, e *entry.Entry) string {
	first := ""
	for _, dir := range slices.Backward(j.libraryDirs) {
		if info, err := j.opts.View.Look(dir, true); err == nil && info.Mode&unix.S_IFMT == unix.S_IFDIR {
			first = info.Path
		}
	}
	tried := map[string]bool{}
	for _, in := range e.Inputs {
		if rest, below := fspath.Cut(in.Path, first); below && rest != "" {
			tried[path.Base(rest)] = true
		}
	}
	return strings.Join(slices.DeleteFunc(strings.Split(names, "/"), func(name string) bool {
		return first != "" && !tried[name] || slices.ContainsFunc(e.Outputs, func(o entry.Output) bool { return path.Base(o.Path) == name })
	}), "/")
}
