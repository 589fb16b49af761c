// Package cargo points Cargo's build directory into the virtual tree, where it
// has the same path in every project. Dependencies are then compiled by the
// same commands everywhere, and Cargo itself still puts the deliverables in
// the real target directory.
package cargo

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/observe"
)

const (
	buildDirVariable = "CARGO_BUILD_BUILD_DIR"
	// markerVariable repeats the value that vrift chose, so that a nested cargo
	// can tell it from a user's.
	markerVariable = "VRIFT_CARGO_BUILD_DIR"

	// Root holds one build directory for each Cargo workspace.
	Root = "/vrift/cargo"
)

// builders are the subcommands that use the build directory of the workspace
// they find. An external subcommand runs cargo again, which is decided anew;
// install and package build other workspaces.
var builders = []string{
	"bench", "build", "check", "clean", "doc", "fetch", "fix", "metadata", "report", "run", "rustc", "rustdoc", "test", "tree",
}

// Wants reports whether the program at file is cargo.
func Wants(file string) bool { return path.Base(file) == "cargo" }

// Env returns the environment with which to execute a cargo command.
// visibleRoot is the vrift workspace's root as the command sees it.
func Env(view observe.View, visibleRoot string, c observe.Command) []string {
	env := variables(slices.Clone(c.Env))
	if ours, ok := env.get(markerVariable); ok {
		if value, _ := env.get(buildDirVariable); value == ours {
			env = env.without(buildDirVariable)
		}
		env = env.without(markerVariable)
	}
	if dir := buildDir(files{view}, visibleRoot, c, env); dir != "" {
		env = append(env, buildDirVariable+"="+dir, markerVariable+"="+dir)
	}
	return env
}

// buildDir returns "" if the choice is best left to Cargo.
func buildDir(fs files, visibleRoot string, c observe.Command, env variables) string {
	for _, name := range []string{buildDirVariable, "CARGO_TARGET_DIR", "CARGO_BUILD_TARGET_DIR"} {
		if _, chosen := env.get(name); chosen {
			return ""
		}
	}
	cfg := fs.configuration(c.Dir, env)
	cmd, ok := parseCommand(c.Args, cfg)
	if !ok || !slices.Contains(builders, cmd.name) {
		return ""
	}
	for _, extra := range cmd.configs {
		cfg.addArgument(fs, c.Dir, extra)
	}
	if cfg.choseDirectory {
		return ""
	}
	workspace := fs.workspaceRoot(c.Dir, cmd.manifest)
	if workspace == visibleRoot {
		return Root + "/root"
	}
	rel, inside := strings.CutPrefix(workspace, strings.TrimSuffix(visibleRoot, "/")+"/")
	if !inside {
		return ""
	}
	return Root + "/" + slug(path.Base(rel)) + "-" + cas.Sum([]byte(rel)).String()[:16]
}

// slug keeps what is safe of a name: Cargo expands braces in the variable, and
// joins paths with colons.
func slug(name string) string {
	safe := strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, name)
	return safe[:min(len(safe), 32)]
}

type variables []string

func (v variables) get(name string) (string, bool) {
	for _, item := range v {
		if value, ok := strings.CutPrefix(item, name); ok && strings.HasPrefix(value, "=") {
			return value[1:], true
		}
	}
	return "", false
}

func (v variables) without(name string) variables {
	return slices.DeleteFunc(v, func(item string) bool { return strings.HasPrefix(item, name+"=") })
}
