package toolchain

import (
	"path"
	"slices"
)

// Outputs describes what a toolchain leaves in a workspace, for the forks and
// commits that take it elsewhere. A path here is relative to the workspace, or
// lies in the virtual tree. A function "has" tells the names in a directory.
type Outputs struct {
	// BuildMarks are the files that make theirs a build directory, unless it has
	// one of the SourceMarks too.
	BuildMarks, SourceMarks []string
	// KeepsBulk recognizes a build directory that may hold bulk, and so must be real.
	KeepsBulk func(dir string, has func(name string) bool) bool
	// FormerRoot is where an earlier release kept the build directories.
	FormerRoot string
	// Installs recognizes a directory of installed packages, and whether an
	// installer has recorded its work there.
	Installs func(dir string, has func(name string) bool) (installs, recorded bool)
	// Installed reports whether a file lies among installed packages, where no build
	// would make it again, and whether it came with its package.
	Installed func(file string) (installed, shipped bool)
	// Caches are the names of directories that never hold anyone's work. Customary
	// are the patterns of other outputs' names, with a slash after a directory's.
	Caches, Customary []string

	// Transient recognizes state that is of use only where it was made.
	Transient func(at string) bool
	// Harmless recognizes a file in which another workspace's path does no harm.
	Harmless func(file string) bool
	// OpaqueFormats are the first bytes of files in which no search finds a path.
	// Candid are the extensions of archives that also spell out all of theirs.
	OpaqueFormats, Candid []string
	// Receipt is the name of a file that holds the path of a directory, which one
	// step of the build fills. The builder misses nothing in that directory, but
	// repeats the step if the files beside the receipt are gone.
	Receipt string
	// Quote returns how a text file spells a path with unusual characters, after the
	// given start of a line. It returns nil for a file that it does not know.
	Quote func(file string, text []byte) Quoter
	// Adapt completes the move of a file that holds the old path.
	Adapt func(m *Move)
	// Settle brings the records of a real build directory in line with its copy.
	Settle func(c Copy) error
}

// Move is one file on its way to a workspace at another path.
type Move struct {
	Paths
	File string
	Old  []byte
	// New has the new path in place of the old. If it is nil, the file is dropped.
	New   []byte
	Mtime int64
	// Stale lists the absolute old paths of other outputs that must be made again.
	Stale []string
}

// Copy is a build directory and its copy, whose files have been moved.
type Copy struct {
	Paths
	From, To string
}

// Paths finds and replaces the old path of a workspace.
type Paths interface {
	Mentions(data []byte) bool
	Rewrite(text []byte) []byte
}

func (s Set) anyOutputs(match func(*Outputs) bool) bool {
	return slices.ContainsFunc(s, func(c *Toolchain) bool { return match(&c.Outputs) })
}

// MarksBuild reports whether a build tool has worked in a directory.
func (s Set) MarksBuild(has func(name string) bool) bool {
	return s.anyOutputs(func(o *Outputs) bool { return slices.ContainsFunc(o.BuildMarks, has) })
}

// MarksSources reports whether a directory is known to hold sources.
func (s Set) MarksSources(has func(name string) bool) bool {
	return s.anyOutputs(func(o *Outputs) bool { return slices.ContainsFunc(o.SourceMarks, has) })
}

// KeepsBulk reports whether any toolchain's KeepsBulk does.
func (s Set) KeepsBulk(dir string, has func(name string) bool) bool {
	return s.anyOutputs(func(o *Outputs) bool { return o.KeepsBulk != nil && o.KeepsBulk(dir, has) })
}

// IsFormerRoot reports whether dir is a toolchain's FormerRoot.
func (s Set) IsFormerRoot(dir string) bool {
	return dir != "" && s.anyOutputs(func(o *Outputs) bool { return o.FormerRoot == dir })
}

// Installs returns the first toolchain's answer that is not false.
func (s Set) Installs(dir string, has func(name string) bool) (installs, recorded bool) {
	for _, c := range s {
		if c.Outputs.Installs != nil && !installs {
			installs, recorded = c.Outputs.Installs(dir, has)
		}
	}
	return installs, recorded
}

// Installed returns the first toolchain's answer that is not false.
func (s Set) Installed(file string) (installed, shipped bool) {
	for _, c := range s {
		if c.Outputs.Installed != nil && !installed {
			installed, shipped = c.Outputs.Installed(file)
		}
	}
	return installed, shipped
}

// IsCache reports whether a directory is named like one of the Caches.
func (s Set) IsCache(dir string) bool {
	return s.anyOutputs(func(o *Outputs) bool { return slices.Contains(o.Caches, path.Base(dir)) })
}

// IsCustomary reports whether a name, with a slash if it is a directory's, is usual for an output.
func (s Set) IsCustomary(name string) bool {
	return s.anyOutputs(func(o *Outputs) bool {
		return slices.ContainsFunc(o.Customary, func(pattern string) bool {
			matched, _ := path.Match(pattern, name)
			return matched
		})
	})
}

// IsTransient reports whether any toolchain's Transient does.
func (s Set) IsTransient(at string) bool {
	return s.anyOutputs(func(o *Outputs) bool { return o.Transient != nil && o.Transient(at) })
}

// IsHarmless reports whether any toolchain's Harmless does.
func (s Set) IsHarmless(file string) bool {
	return s.anyOutputs(func(o *Outputs) bool { return o.Harmless != nil && o.Harmless(file) })
}

// IsOpaqueFormat reports whether data starts like one of the OpaqueFormats.
func (s Set) IsOpaqueFormat(data []byte) bool {
	return s.begins(string(data[:min(len(data), 8)]), func(c *Toolchain) []string { return c.Outputs.OpaqueFormats })
}

// IsCandid reports whether an archive has one of the Candid extensions.
func (s Set) IsCandid(file string) bool {
	return s.lists(path.Ext(file), func(c *Toolchain) []string { return c.Outputs.Candid })
}

// IsReceipt reports whether a file is named like a toolchain's Receipt.
func (s Set) IsReceipt(file string) bool {
	return s.anyOutputs(func(o *Outputs) bool { return o.Receipt == path.Base(file) })
}

// Quote returns the first toolchain's answer that is not nil.
func (s Set) Quote(file string, text []byte) (q Quoter) {
	for _, c := range s {
		if c.Outputs.Quote != nil && q == nil {
			q = c.Outputs.Quote(file, text)
		}
	}
	return q
}

// Adapt lets each toolchain adapt m.
func (s Set) Adapt(m *Move) {
	for _, c := range s {
		if c.Outputs.Adapt != nil {
			c.Outputs.Adapt(m)
		}
	}
}

// Settle lets each toolchain settle c, until one fails.
func (s Set) Settle(copied Copy) (err error) {
	for _, c := range s {
		if c.Outputs.Settle != nil && err == nil {
			err = c.Outputs.Settle(copied)
		}
	}
	return err
}
