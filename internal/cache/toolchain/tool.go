package toolchain

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/vfs/observe"
)

// Traits are what may be assumed of a tool that observation cannot show. The
// zero value assumes nothing.
type Traits struct {
	// IgnoresMetadata: modes, times, extended attributes and hard links of its
	// inputs make no difference to it.
	IgnoresMetadata bool
	// CleansUp: the names and places of its temporary files make no difference.
	CleansUp bool
	// AsksForVariables: it reads the environment only through getenv, and uses
	// PATH and the loader's cache only to find programs and libraries.
	AsksForVariables bool
	// KeepsToItsStreams: it uses no inherited descriptor, reads standard input only
	// when told to, and cares about a terminal only for its diagnostics.
	KeepsToItsStreams bool
	// DatesOnRequest: it asks for the date only to put that in its output.
	DatesOnRequest bool
	// WorksAlone: it never waits for another instance.
	WorksAlone bool
	// Portable: a path that it has made use of shows in its output, but for what
	// Tool.Opaque and Tool.Spells say. So its results may serve other checkouts.
	Portable bool
	// Overwrites: it does the same whether or not an old output is there.
	Overwrites bool
	// Whole: its children are parts of it, and are not cached by themselves.
	Whole bool

	// Authored: its code is a project's. Whatever it asks for counts, and a path that it
	// has been given is taken to be unused unless a search finds it.
	Authored bool
	// ClockCounts: it is not cached if it reads the time of day, or a child does that
	// is not known to do so anyway.
	ClockCounts bool
	// Test: only a pass is cached, for a day. It may talk to its own sockets.
	Test bool
}

// The traits of the kinds of programs.
var (
	// Compiler is a compiler, an assembler or a linker.
	Compiler = Traits{
		IgnoresMetadata: true, CleansUp: true, AsksForVariables: true, KeepsToItsStreams: true,
		DatesOnRequest: true, WorksAlone: true, Portable: true, Overwrites: true, Whole: true,
	}
	// ProjectProgram is one that a project has built as a step of its build.
	ProjectProgram = Traits{CleansUp: true, AsksForVariables: true, WorksAlone: true, Portable: true, Authored: true, ClockCounts: true}
	// TestProgram is one that runs a project's tests.
	TestProgram = Traits{CleansUp: true, AsksForVariables: true, Portable: true, Authored: true, Test: true}
)

// Tool describes programs that are cached. It names what is no input, and how
// paths get into the results; all else is observed. The zero value assumes
// nothing, and stands for a program that is cached on request.
type Tool struct {
	Traits

	// Recognizing it

	// Programs are its names, and Named accepts further ones.
	Programs []string
	Named    func(name string) bool
	// Marks are texts of which the real program's file holds one. A file that has
	// only the name is not this tool.
	Marks []string
	// After names a program that must have started in the run before this one is cached.
	After string
	// Parents, if there are any, are the programs of which one must start it.
	Parents []string
	// Given, if set, is a variable that only this tool is started with.
	Given string
	// Skips reports whether a command is not to be cached as a whole, as when it
	// runs other people's programs.
	Skips func(args []string) bool
	// Subject returns a short name for what a command works on, or "".
	Subject func(c Call) string
	// Package are the variables that tell apart commands with one subject.
	Package []string
	// Flags are variables from which a builder makes arguments. They do not count, but
	// explain a miss better than those arguments do.
	Flags []string

	// What is no input

	// Queries are arguments that make it describe itself, in any directory.
	Queries []string
	// Stdin are arguments that make it read standard input. With Filter, it also
	// does when no argument is a source.
	Stdin  []string
	Filter bool
	// Sources are the extensions of arguments whose content goes into the key,
	// so that the many conftest.c of a configure script do not crowd one key.
	Sources []string
	// Display are the beginnings of arguments, and Tone the variables, that only
	// shape diagnostics.
	Display, Tone []string
	// ToneMark, if set, is in all diagnostics on which Tone has an effect, in lower case.
	ToneMark string
	// Ambient are variables that count only if it asks for them, even if it may copy them all.
	Ambient []string
	// Chatter is the beginning of lines on standard error that are no diagnostics.
	Chatter string
	// Unlisted returns the directories whose listing is no input, and those that
	// other arguments make count after all.
	Unlisted func(c Call) (unlisted, listed []string)
	// Ascends are names that it looks for in every directory above the project.
	Ascends []string
	// State is the option that names a directory of incremental state, and IsState
	// tells which names in that directory belong to it.
	State   Option
	IsState func(name string) bool
	// Declared is set if source code can read variables through the tool. It is the
	// beginning of the lines of a dependency file that name them.
	Declared string
	// UsesTimes reports whether the files that a command has read make it compare times.
	UsesTimes func(c Call, read []string) bool
	// Verdicts matches messages that show a failure to come from the inputs, and not
	// from a lack of memory or disk. Only such failures are cached.
	Verdicts string
	// Shares is set if instances update common files under a lock of their own.
	Shares bool

	// Its outputs

	// Outputs returns the files that a command names as its outputs. One that ends
	// in ".*" stands for that name with any extension, or none.
	Outputs func(args []string) []string
	// Rules returns the dependency files that a command names. Those that end in
	// ".d" are known anyway.
	Rules func(args []string) []string
	// BareTargets is set if it does not escape the targets in a dependency file.
	BareTargets bool
	// Shared are the extensions of outputs that others may have open, or that have
	// a second name, when the command ends. They are never changed in place.
	Shared []string
	// Bulk picks from a command's outputs those that only the toolchain reads, and
	// a witness: one that is written whenever they are. Parent is the name of the
	// program that started the command.
	Bulk func(c Call, parent string, outputs []string) (bulk []string, witness string)

	// Its paths

	// Opaque names what could hide a path from a search of the outputs, or returns "".
	Opaque func(args []string) string
	// Disguise returns how to make a command write fixed names for true paths.
	Disguise func(c Call) Disguise
	// Twins are the extensions of inputs whose debugging information it copies. In
	// a disguise it reads their stored twins.
	Twins []string
	// Placed are variables that hold a path of the checkout, and whose use shows
	// in the output.
	Placed []string
	// Spells returns why the result may depend on how the checkout's path is spelt,
	// although no output holds it. Read are the files that the command read.
	Spells func(c Call, read []string) string
	// Hint may say why a command that is new here cannot have hit.
	Hint func(c Call) string
}

// Disguise shows a command the fixed names. The zero value changes nothing.
type Disguise struct {
	// Args take the place of the command's own, unless they are nil.
	Args []string
	// Directory makes getcwd give the fixed name to the tool's own code.
	Directory bool
	// State is the directory of incremental state, if that is as good in any checkout.
	State string
	// Scratch are files that it makes for itself, in their hundreds; see observe.Disguise.
	Scratch []observe.Pattern
}

// IsSkipped reports whether the command should not be cached as a whole.
func (t *Tool) IsSkipped(args []string) bool { return t.Skips != nil && t.Skips(args) }

// IsQuery reports whether the command only asks the tool about itself.
func (t *Tool) IsQuery(args []string) bool { return ContainsAny(args, t.Queries...) }

// ReadsStdin reports whether the command may read its standard input.
func (t *Tool) ReadsStdin(args []string) bool {
	return !t.KeepsToItsStreams || ContainsAny(args, t.Stdin...) || t.Filter && !slices.ContainsFunc(args, t.IsSource)
}

// IsSource reports whether the content of the file arg belongs in the key.
func (t *Tool) IsSource(arg string) bool {
	return !strings.HasPrefix(arg, "-") && slices.Contains(t.Sources, path.Ext(arg))
}

// IsDisplay reports whether arg only shapes diagnostics.
func (t *Tool) IsDisplay(arg string) bool { return HasPrefix(arg, t.Display...) }

var resourceErrors = []string{
	"No space left", "quota exceeded", "memory", "Killed", "signal", "Too many open files",
	"Input/output error", "temporarily unavailable", "internal compiler error", "Permission denied", "Read-only file",
}

// Deterministic reports whether a failure with this output comes from the inputs.
func (t *Tool) Deterministic(output string) bool {
	return t.Verdicts != "" && !Transient(output) && regexp.MustCompile(t.Verdicts).MatchString(output)
}

// Transient reports whether a failure with this output may not happen again.
func Transient(output string) bool {
	return slices.ContainsFunc(resourceErrors, func(s string) bool { return strings.Contains(output, s) })
}

// IsNamed reports whether the program at file has one of the tool's names.
func (t *Tool) IsNamed(file string) bool {
	return slices.Contains(t.Programs, Name(file)) || t.Named != nil && t.Named(path.Base(file))
}

// Describe returns a short name for what the command works on.
func (t *Tool) Describe(c Call) string {
	if t.Subject != nil {
		if subject := t.Subject(c); subject != "" {
			return subject
		}
	}
	const limit = 60
	text := []rune(strings.Join(c.Args, " "))
	if len(text) > limit {
		return string(text[:limit-1]) + "…"
	}
	return string(text)
}
