// Package confine decides whether an entry from another machine may be replayed.
//
// The verdict rests on the entry alone, so it holds for every later replay: an
// output's directories must all be inputs, which each replay finds to be real
// directories, or be made by the entry. No write can then pass through a symlink.
package confine

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/store/tree"
)

// Bounds are the places where an entry may write.
type Bounds struct {
	// Trees are the workspace and the virtual tree, and Barred what in them is
	// vrift's own.
	Trees, Barred []string
	// Given are the directories with fixed names. An entry may write in them without having
	// them as inputs.
	Given []string
	// Own reports whether the command line names a file as an output.
	Own func(file string) bool
}

var controlNames = []string{".git", ".vrift", ".vrift.toml", ".rift", ".rifts"}

// Check returns why an entry must not be replayed, or nil.
func (b Bounds) Check(e *entry.Entry) error {
	if !syscall.WaitStatus(e.Result.Status).Exited() || e.Consumed < 0 {
		return errors.New("ends as no recorded command does")
	}
	for _, c := range e.Result.Output {
		if c.Stream != 1 && c.Stream != 2 {
			return fmt.Errorf("prints to descriptor %d", c.Stream)
		}
	}
	known := world{"/": directory}
	for _, dir := range b.Given {
		known[dir] = directory
	}
	for _, in := range e.Inputs {
		kind := in.Mode & unix.S_IFMT
		switch {
		case !isClean(in.Path) || isSynthetic(in.Path) && in.Facets&entry.Content != 0,
			in.Facets&entry.Content != 0 && in.Errno == 0 && kind != unix.S_IFREG && kind != unix.S_IFDIR && kind != unix.S_IFLNK:
			return fmt.Errorf("reads %q", in.Path)
		case in.Facets&entry.Overwritten != 0 || known[path.Dir(in.Path)] != directory:
		case in.Errno == unix.ENOENT:
			known[in.Path] = absent
		case in.Errno == 0 && kind == unix.S_IFDIR:
			known[in.Path] = directory
		}
	}
	for _, o := range e.Outputs {
		if !b.allows(o) || !known.apply(o) {
			return fmt.Errorf("writes %q", o.Path)
		}
	}
	return nil
}

func (b Bounds) allows(o entry.Output) bool {
	kind := o.Mode & unix.S_IFMT
	switch {
	case !isClean(o.Path) || isSynthetic(o.Path) || o.Size < 0,
		// A symlink would send a later command's writes anywhere.
		o.Mode != 0 && kind != unix.S_IFREG && kind != unix.S_IFDIR,
		o.IsFile() && o.Mode&(unix.S_ISUID|unix.S_ISGID) != 0,
		slices.ContainsFunc(b.Barred, func(dir string) bool { return fspath.Within(o.Path, dir) }):
		return false
	}
	for _, top := range b.Trees {
		if fspath.Below(o.Path, top) {
			return !slices.ContainsFunc(strings.Split(o.Path[len(top):], "/"), func(name string) bool { return slices.Contains(controlNames, tree.FoldName(name)) })
		}
	}
	return kind != unix.S_IFDIR && b.Own(o.Path)
}

func isClean(file string) bool {
	return path.IsAbs(file) && path.Clean(file) == file && !strings.Contains(file, "\x00")
}

func isSynthetic(file string) bool {
	return fspath.Below(file, "/proc") || fspath.Below(file, "/sys") || fspath.Below(file, "/dev") && !fspath.Below(file, "/dev/shm")
}

// world holds what is certain about each path, at one point of a replay.
type world map[string]state

type state int

const (
	unknown state = iota
	absent
	directory
	made // a directory that the entry has made, and which holds only its outputs
)

// apply reports whether an output is sure to land at its own path.
func (w world) apply(o entry.Output) bool {
	parent := w[path.Dir(o.Path)]
	before, mentioned := w[o.Path]
	if parent == made && !mentioned {
		before = absent
	}
	switch {
	case parent != directory && parent != made:
		return false
	case o.Mode == 0:
		w[o.Path] = absent
	case o.IsFile():
		w[o.Path] = unknown
	case before == absent:
		w[o.Path] = made
	case before == unknown: // mkdir would leave a symlink there, for chmod to follow
		return false
	}
	return true
}
