package cache

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// A compiler that is started within the recording of another program goes through
// the cache by itself, so it hits whatever becomes of that program. The outer
// recording hears of the compiler's writes before they happen, and afterwards takes
// over the inputs and conditions of its entry.

// Nests implements observe.Recording.
func (r *recording) Nests() bool { return !r.tool.Whole }

// tellOuter passes an access of a nested command on, if the outer recording must
// see the file as it is before.
func (r *recording) tellOuter(a observe.Access) {
	if r.outer == nil || r.scratch(a.Path) {
		return
	}
	switch a.Op {
	case observe.Stat, observe.Permit, observe.Readlink, observe.List, observe.Statfs, observe.Xattr:
	case observe.Open:
		// An archiver reads the file that it goes on to replace.
		if a.Flags&(unix.O_ACCMODE|unix.O_CREAT|unix.O_TRUNC) != 0 && !strings.HasPrefix(a.Path, "/dev/") || !r.tool.Overwrites && r.isOutput(a.Path) {
			r.outer.files.Access(a)
		}
	default:
		r.outer.files.Access(a)
	}
}

func (j *job) isOutput(file string) bool {
	if j.tool.Outputs != nil {
		for _, named := range j.tool.Outputs(j.call.Args) {
			if j.call.Abs(named) == file {
				return true
			}
		}
	}
	return false
}

// tellOuterOfReplay reports the outputs that a replay of e is about to write.
func (j *job) tellOuterOfReplay(e *entry.Entry) {
	j.outer.absorb(j, e)
	for _, o := range e.Outputs {
		a := observe.Access{Op: observe.Remove, Path: o.Path}
		switch o.Mode & unix.S_IFMT {
		case unix.S_IFREG:
			a.Op, a.Flags = observe.Open, unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC
		case unix.S_IFDIR:
			a.Op = observe.Mkdir
		case unix.S_IFLNK:
			a.Op = observe.Symlink
		}
		j.outer.files.Access(a)
	}
}

// absorb makes what a nested command depends on count for r too.
func (r *recording) absorb(nested *job, e *entry.Entry) {
	r.files.Absorb(e.Inputs)
	if nested.stdin != nil && nested.stdin.Open {
		r.files.Refuse(runlog.Because(runlog.StandardInput, "its compiler may have read an open pipe"))
	}
	var variables []string
	for _, c := range e.Conditions {
		if name, ok := strings.CutPrefix(c.Name, onProgram); ok {
			variables = append(variables, programPath)
			for _, dir := range nested.programDirs {
				r.files.Access(observe.Access{Op: observe.Permit, Path: dir + "/" + name})
			}
		} else if name, ok := strings.CutPrefix(c.Name, onVariable); ok {
			variables = append(variables, name)
		} else if names, ok := strings.CutPrefix(c.Name, onLibraryPath); ok {
			for _, dir := range nested.libraryDirs {
				for _, name := range append(strings.Split(names, "/"), variantDirs...) {
					r.files.Access(observe.Access{Op: observe.Permit, Path: dir + "/" + name})
				}
			}
		} else if strings.HasPrefix(c.Name, onLibraries) {
			r.files.Load(loaderCache)
		} else if name, ok := strings.CutPrefix(c.Name, onAbove); ok {
			r.seek(onAbove + name)
		}
	}
	r.state.Lock()
	defer r.state.Unlock()
	for _, name := range variables {
		if name == everyVariable {
			r.scripted = true
		} else {
			r.asked[name] = true
		}
	}
	for _, c := range e.Conditions {
		if r.native = r.native || c.Name == onCPU; strings.HasPrefix(c.Name, onCheckout) {
			r.belong(strings.TrimPrefix(c.Name, onCheckout))
		}
	}
}
