// Package toolchain is the seam between vrift and the tools that it knows. Each
// package below it describes one family of tools, and package builtin lists them.
// No other code names a tool.
package toolchain

import (
	"path"
	"slices"
	"strings"
)

// Toolchain describes a family of programs. Their names are given without a
// target's prefix and a version's suffix.
type Toolchain struct {
	// Tools are the programs that are cached by default.
	Tools []*Tool
	// Tests are the test programs, which are cached if the user asks for that.
	Tests []*Tool
	// Helpers are the other programs that the tools run, and Libraries the
	// beginnings of their libraries' names. All other code is a plug-in or a wrapper.
	Helpers, Libraries []string
	// Dispatchers stand in for a tool under its name, and then run the real one.
	Dispatchers []string
	// Forwarders may hand a command to a server, which sees no bindings.
	Forwarders []string
	// Builders decide from the files on disk what to build again.
	Builders []string
	// Makers are builders that make a file again once it is older than its sources.
	Makers []string
	// Built calls visit with the outputs of each unit that its builder has built
	// below dir, if it saw that directory at seenAt. The paths are relative to dir.
	Built func(dir, seenAt string, visit func(outputs []string))
	// Settings are files that its programs look for in the directories above a project.
	Settings []Setting
	// ClockReaders read the time of day whenever they run, and seldom show it.
	ClockReaders []string
	// Drivers are the build tools that `vrift enable` wraps.
	Drivers []*Driver
	// Peekers open their old output only so that the kernel frees it in the
	// background, after they have removed it.
	Peekers []string
	// Seeders are the beginnings of the names of programs that read /dev/urandom
	// whenever they start, where others call getrandom.
	Seeders []string
	// Scratch are the beginnings of paths that are neither input nor output.
	Scratch []string
	// RandomNames returns the names in a known tool's command that were drawn at
	// random, and make no difference. Each is at least MinRandomName bytes long.
	RandomNames func(c Call) []string
	// BuildDirectory returns the build directory that a command works for, if
	// any, and the file that its builder keeps locked while it builds there.
	BuildDirectory func(c Call) (dir, lock string)
	// Outputs describes the files that stay in the workspace.
	Outputs Outputs
}

// MinRandomName keeps a random name from being found where it was not meant.
const MinRandomName = 8

// Set is all the toolchains that vrift knows.
type Set []*Toolchain

// Tool returns the tool that the program at file is named like, or nil.
func (s Set) Tool(file string) *Tool {
	for _, c := range s {
		for _, t := range c.Tools {
			if t.IsNamed(file) {
				return t
			}
		}
	}
	return nil
}

// Tests returns the test programs that the one at file is named like.
func (s Set) Tests(file string) (tests []*Tool) {
	for _, c := range s {
		for _, t := range c.Tests {
			if t.IsNamed(file) {
				tests = append(tests, t)
			}
		}
	}
	return tests
}

// Awaits reports whether some tool is cached only after the program at file has started.
func (s Set) Awaits(file string) bool {
	return slices.ContainsFunc(s, func(c *Toolchain) bool {
		return slices.ContainsFunc(slices.Concat(c.Tools, c.Tests), func(t *Tool) bool { return t.After == path.Base(file) })
	})
}

func (s Set) lists(name string, list func(*Toolchain) []string) bool {
	return slices.ContainsFunc(s, func(c *Toolchain) bool { return slices.Contains(list(c), name) })
}

func (s Set) begins(text string, list func(*Toolchain) []string) bool {
	return slices.ContainsFunc(s, func(c *Toolchain) bool { return HasPrefix(text, list(c)...) })
}

// Owns reports whether file is named like a program or library of a toolchain.
func (s Set) Owns(file string) bool {
	t := s.Tool(file)
	return t != nil && t.Whole || s.lists(Name(file), func(c *Toolchain) []string { return c.Helpers }) ||
		s.begins(path.Base(file), func(c *Toolchain) []string { return c.Libraries })
}

// Dispatchers returns the names of all dispatchers.
func (s Set) Dispatchers() (names []string) {
	for _, c := range s {
		names = append(names, c.Dispatchers...)
	}
	return names
}

// Forwards reports whether the program at file is one of the Forwarders.
func (s Set) Forwards(file string) bool {
	return s.lists(path.Base(file), func(c *Toolchain) []string { return c.Forwarders })
}

// Builds reports whether the program at file is one of the Builders.
func (s Set) Builds(file string) bool {
	return s.lists(path.Base(file), func(c *Toolchain) []string { return c.Builders })
}

// Makes reports whether the program at file is one of the Makers.
func (s Set) Makes(file string) bool {
	return s.lists(path.Base(file), func(c *Toolchain) []string { return c.Makers })
}

// ReadsClock reports whether the program at file is one of the ClockReaders or Dispatchers.
func (s Set) ReadsClock(file string) bool {
	return s.lists(path.Base(file), func(c *Toolchain) []string { return slices.Concat(c.ClockReaders, c.Dispatchers) })
}

// Peeks reports whether the program at file is one of the Peekers.
func (s Set) Peeks(file string) bool {
	return s.lists(Name(file), func(c *Toolchain) []string { return c.Peekers })
}

// Seeds reports whether the program at file is one of the Seeders.
func (s Set) Seeds(file string) bool {
	return s.begins(path.Base(file), func(c *Toolchain) []string { return c.Seeders })
}

// IsScratch reports whether a canonical path is scratch for any program.
func (s Set) IsScratch(file string) bool {
	return s.begins(file, func(c *Toolchain) []string { return c.Scratch })
}

// RandomNames returns the first toolchain's answer that is not empty.
func (s Set) RandomNames(call Call) []string {
	for _, c := range s {
		if c.RandomNames != nil {
			if names := c.RandomNames(call); names != nil {
				return names
			}
		}
	}
	return nil
}

// BuildDirectory returns the first toolchain's answer that is not empty.
func (s Set) BuildDirectory(call Call) (dir, lock string) {
	for _, c := range s {
		if c.BuildDirectory != nil {
			if dir, lock = c.BuildDirectory(call); dir != "" {
				break
			}
		}
	}
	return dir, lock
}

// Name strips what surrounds a tool's name: /usr/bin/x86_64-linux-gnu-gcc-ar-12 is "ar".
func Name(file string) string {
	name := strings.TrimSuffix(strings.TrimSuffix(path.Base(file), "-posix"), "-win32")
	if i := strings.LastIndexByte(name, '-'); i > 0 && strings.Trim(name[i+1:], "0123456789.") == "" {
		name = name[:i]
	}
	i := strings.LastIndexByte(name, '-')
	if i < 0 {
		return name
	}
	// A target has at least three parts, so the script run-clang is no compiler.
	if prefix := name[:i]; strings.Count(prefix, "-") >= 2 || slices.Contains([]string{"gcc", "llvm", "musl", "avr"}, prefix) {
		return name[i+1:]
	}
	return name
}
