// Package git is the one way of starting Git, and tells without Git what an index tracks.
package git

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// redirecting lists the variables that would point Git at another repository,
// as they do when vrift is started from one of Git's hooks.
var redirecting = []string{
	"GIT_DIR", "GIT_WORK_TREE", "GIT_COMMON_DIR", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY",
	"GIT_ALTERNATE_OBJECT_DIRECTORIES", "GIT_PREFIX", "GIT_CONFIG",
}

// Environ returns this process's environment, less what ties Git to one repository.
func Environ() []string {
	return slices.DeleteFunc(os.Environ(), func(setting string) bool {
		name, _, _ := strings.Cut(setting, "=")
		return slices.Contains(redirecting, name)
	})
}

// unfiltered lists the commands that, as vrift uses them, read the content of
// no file in the work tree. They are spared the search for filters.
var unfiltered = []string{"cat-file", "config", "for-each-ref", "ls-files", "rev-list", "rev-parse"}

// Run runs a Git command on the work tree that dir is in. Paths in its arguments
// and its output are relative to the top of that work tree.
//
// Git runs no program on vrift's behalf, as a clone may have delivered it. So Git
// starts beside a .git, which no clone can hold, and looks no further: elsewhere
// it would take committed files for a repository and obey their settings. The
// monitor, hooks, filters and transports are off, because even the user's own
// settings may name a script in the work tree. For the same reason, a command
// must not enter submodules, whose filters are not known here.
func Run(ctx context.Context, dir, input string, args ...string) (string, error) {
	// Without optional locks, a question never rewrites the index.
	options := []string{
		"--no-optional-locks", "--literal-pathspecs",
		"-c", "safe.bareRepository=explicit", "-c", "core.fsmonitor=", "-c", "core.hooksPath=" + os.DevNull,
	}
	if !slices.Contains(unfiltered, args[0]) {
		off, err := filtersOff(ctx, dir)
		if err != nil {
			return "", err
		}
		options = append(options, off...)
	}
	cmd := exec.CommandContext(ctx, "git", append(options, args...)...)
	var stderr bytes.Buffer
	// Naming the repository with --git-dir would skip Git's check of its owner.
	cmd.Dir, _ = Locate(dir)
	cmd.Env = append(Environ(), "GIT_CEILING_DIRECTORIES="+filepath.Dir(cmd.Dir), "GIT_NO_LAZY_FETCH=1", "GIT_ALLOW_PROTOCOL=")
	if cmd.Stderr = &stderr; input != "" {
		cmd.Stdin = strings.NewReader(input)
	}
	out, err := cmd.Output()
	if err != nil {
		reason, _, _ := strings.Cut(stderr.String(), "\n")
		return "", fmt.Errorf("git %s in %s: %w: %s", args[0], dir, err, reason)
	}
	return string(out), nil
}

// filtersOff returns the options that disable each filter configured for dir.
func filtersOff(ctx context.Context, dir string) (options []string, err error) {
	keys, err := Paths(ctx, dir, "config", "-z", "--name-only", "--list")
	for _, key := range keys {
		if !strings.HasPrefix(key, "filter.") {
			continue
		}
		if strings.Contains(key, "=") {
			return nil, fmt.Errorf("the Git setting %q in %s cannot be turned off; rename that filter", key, dir)
		}
		options = append(options, "-c", key+"=") // which is also false, for "required"
	}
	return options, err
}

// Paths runs a Git command that ends each item of its output with a NUL.
func Paths(ctx context.Context, dir string, args ...string) ([]string, error) {
	out, err := Run(ctx, dir, "", args...)
	return strings.FieldsFunc(out, func(r rune) bool { return r == 0 }), err
}

// ListFiles runs `git ls-files` for what is below dir, and returns paths relative
// to dir. A listed directory that is dir, or holds it, becomes "./".
func ListFiles(ctx context.Context, dir string, options ...string) ([]string, error) {
	args := append([]string{"ls-files", "-z"}, options...)
	_, prefix := Locate(dir)
	if prefix == "" {
		return Paths(ctx, dir, args...)
	}
	names, err := Paths(ctx, dir, append(args, "--", prefix)...)
	for i, name := range names {
		if rest, ok := strings.CutPrefix(name, prefix); ok && rest != "" {
			names[i] = rest
		} else {
			names[i] = "./"
		}
	}
	return names, err
}
