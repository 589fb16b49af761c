package gitrepo

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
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

func git(ctx context.Context, dir, input string, args ...string) (string, error) {
	// Without optional locks, a question never rewrites the index.
	cmd := exec.CommandContext(ctx, "git", append([]string{"--no-optional-locks", "--literal-pathspecs"}, args...)...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Env, cmd.Stderr = dir, Environ(), &stderr
	if input != "" {
		cmd.Stdin = strings.NewReader(input)
	}
	out, err := cmd.Output()
	if err != nil {
		reason, _, _ := strings.Cut(stderr.String(), "\n")
		return "", fmt.Errorf("git %s in %s: %w: %s", args[0], dir, err, reason)
	}
	return string(out), nil
}

func paths(ctx context.Context, dir string, args ...string) ([]string, error) {
	out, err := git(ctx, dir, "", args...)
	return strings.FieldsFunc(out, func(r rune) bool { return r == 0 }), err
}

// Ignored lists what Git ignores below dir, relative to it. A directory that is
// ignored whole, and holds nothing tracked, is one entry that ends in a slash.
func Ignored(ctx context.Context, dir string) ([]string, error) {
	listed, err := paths(ctx, dir, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory")
	slices.Sort(listed)
	var ignored []string
	for i, name := range listed {
		// Git also lists a directory that merely holds an ignored one, such as a new
		// package with nothing but its node_modules. Sources may yet be put there.
		inside := func(j int) bool { return j < len(listed) && strings.HasPrefix(listed[j], name) }
		if !strings.HasSuffix(name, "/") || !inside(i+1) || !strings.HasSuffix(listed[i+1], "/") || inside(i+2) {
			ignored = append(ignored, name)
		}
	}
	return ignored, err
}

// Tracked lists the files in the index that are below dir, relative to it.
func Tracked(ctx context.Context, dir string) ([]string, error) {
	return paths(ctx, dir, "ls-files", "-z")
}

// Uncommitted lists the changed, staged and untracked files of the work tree
// dir. A submodule with changes is one entry.
func Uncommitted(ctx context.Context, dir string) ([]string, error) {
	lines, err := paths(ctx, dir, "status", "--porcelain", "-z", "--no-renames", "--untracked-files=all")
	for i, line := range lines {
		lines[i] = strings.TrimSuffix(line[len("XY "):], "/")
	}
	return lines, err
}

// Unshared names the branches, tags and stashes of the work tree dir whose
// commits are neither on a remote's branch nor in the repository at other,
// which may be empty.
func Unshared(ctx context.Context, dir, other string) ([]string, error) {
	out, err := git(ctx, dir, "", "for-each-ref", "--format=%(objectname) %(refname:short)",
		"refs/heads", "refs/tags", "refs/stash")
	if err != nil {
		return nil, err
	}
	// A detached HEAD may hold the only reference to a commit.
	if head, err := git(ctx, dir, "", "rev-parse", "-q", "--verify", "HEAD"); err == nil {
		if head = strings.TrimSpace(head); !strings.Contains(out, head) {
			out += head + " HEAD\n"
		}
	}
	if other != "" {
		// This answers "ID missing" for an object that other lacks.
		if known, err := git(ctx, other, out, "cat-file", "--batch-check=%(objectname) present %(rest)"); err == nil {
			out = withoutPresent(out, known)
		}
	}
	var names []string
	for line := range strings.Lines(out) {
		id, name, _ := strings.Cut(strings.TrimSpace(line), " ")
		own, err := git(ctx, dir, "", "rev-list", "-1", id, "--not", "--remotes")
		if err != nil {
			return nil, err
		}
		if own != "" {
			names = append(names, name)
		}
	}
	return names, nil
}

func withoutPresent(refs, answers string) string {
	var rest strings.Builder
	lines := strings.Split(answers, "\n")
	for i, ref := range slices.Collect(strings.Lines(refs)) {
		if i >= len(lines) || !strings.Contains(lines[i], " present ") {
			rest.WriteString(ref)
		}
	}
	return rest.String()
}
