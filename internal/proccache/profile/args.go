package profile

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// Values returns the values that args give the option, without their prefix.
func (o Option) Values(args []string) []string {
	if o.Flag == "" {
		return nil
	}
	var values []string
	for i, arg := range args {
		value, ok := strings.CutPrefix(arg, o.Flag)
		if ok && value == "" && i+1 < len(args) {
			value = args[i+1]
		}
		if value, prefixed := strings.CutPrefix(value, o.Prefix); ok && prefixed && value != "" {
			values = append(values, value)
		}
	}
	return values
}

// UnlistedDirs returns the directories whose listing is no input, and those
// that other options make count after all.
func (p *Profile) UnlistedDirs(args []string) (unlisted, listed []string) {
	for _, prefix := range p.Listed {
		for _, dir := range (Option{p.Unlisted.Flag, prefix}).Values(args) {
			if !strings.HasPrefix(dir, p.Unlisted.Prefix) {
				listed = append(listed, dir)
			}
		}
	}
	return p.Unlisted.Values(args), listed
}

// IsSession reports whether name is that of a crate's directory of incremental
// state: the crate's name and a hash in base 36.
func IsSession(name string) bool {
	i := strings.LastIndexByte(name, '-')
	hash := name[i+1:]
	return i > 0 && len(hash) >= 11 && len(hash) <= 13 && strings.Trim(hash, "0123456789abcdefghijklmnopqrstuvwxyz") == ""
}

// Skips reports whether the command should not be cached as a whole.
func (p *Profile) Skips(args []string) bool {
	return containsAny(args, p.Skip) || p == Introspection && !Introspects(args)
}

// queries make any of the tools describe itself, usually without a look at the
// directory.
var queries = []string{"-vV", "--version", "--help", "--print=file-names", "-dumpmachine", "-print-sysroot"}

// IsQuery reports whether the command only asks a known tool about itself.
func (p *Profile) IsQuery(args []string) bool { return p.Known() && containsAny(args, queries) }

// ReadsStdin reports whether the command may read its standard input.
func (p *Profile) ReadsStdin(args []string) bool {
	return !p.Known() && !p.Inert || containsAny(args, p.Stdin) || p.Filter && !slices.ContainsFunc(args, p.IsSource)
}

// IsSource reports whether the content of the file arg belongs in the key.
func (p *Profile) IsSource(arg string) bool {
	return !strings.HasPrefix(arg, "-") && slices.Contains(p.Sources, path.Ext(arg))
}

// IsDisplay reports whether arg only shapes diagnostics.
func (p *Profile) IsDisplay(arg string) bool {
	return slices.ContainsFunc(p.Display, func(prefix string) bool { return strings.HasPrefix(arg, prefix) })
}

// resourceErrors show that a failure may not happen again.
var resourceErrors = []string{
	"No space left", "quota exceeded", "memory", "Killed", "signal", "Too many open files",
	"Input/output error", "temporarily unavailable", "internal compiler error", "Permission denied", "Read-only file",
}

// Deterministic reports whether a failure with this output comes from the inputs.
func (p *Profile) Deterministic(output string) bool {
	if p.Verdicts == "" || slices.ContainsFunc(resourceErrors, func(s string) bool { return strings.Contains(output, s) }) {
		return false
	}
	return regexp.MustCompile(p.Verdicts).MatchString(output)
}

// Native reports whether arg asks for code that suits this very processor.
func Native(arg string) bool {
	_, rest, found := strings.Cut(arg, "=native")
	return arg == "native" || found && (rest == "" || strings.ContainsAny(rest[:1], "+, '\""))
}

// Subject returns a short name for what the command works on.
func (p *Profile) Subject(args []string) string {
	if !p.Known() {
		return brief(args)
	}
	if i := slices.Index(args, "--crate-name"); i >= 0 && i+1 < len(args) {
		return crate(args[i+1], args)
	}
	if i := slices.IndexFunc(args, p.IsSource); i >= 0 {
		return args[i]
	}
	if i := slices.Index(args, "-o"); i >= 0 && i+1 < len(args) {
		return args[i+1]
	}
	if i := slices.IndexFunc(args, func(a string) bool { return path.Ext(a) == ".a" || path.Ext(a) == ".rs" }); i >= 0 {
		return args[i]
	}
	return brief(args)
}

// crate tells apart the units that share a crate's name.
func crate(name string, args []string) string {
	switch {
	case name == "___":
		return "--print"
	case slices.Contains(args, "--test"):
		return name + " (test)"
	case strings.HasPrefix(name, "build_script_"):
		if dirs := (Option{Flag: "--out-dir"}).Values(args); len(dirs) > 0 {
			unit := path.Base(dirs[0])
			return unit[:max(strings.LastIndexByte(unit, '-'), 0)] + " (build script)"
		}
	}
	return name
}

func brief(args []string) string {
	const limit = 60
	text := []rune(strings.Join(args, " "))
	if len(text) > limit {
		return string(text[:limit-1]) + "…"
	}
	return string(text)
}

func containsAny(args, wanted []string) bool {
	return slices.ContainsFunc(args, func(arg string) bool { return slices.Contains(wanted, arg) })
}
