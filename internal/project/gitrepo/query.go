package gitrepo

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/git"
)

// Ignored lists what Git ignores below dir, relative to it. A directory that is
// ignored whole, and holds nothing tracked, is one entry that ends in a slash.
func Ignored(ctx context.Context, dir string) ([]string, error) {
	listed, err := git.ListFiles(ctx, dir, "--others", "--ignored", "--exclude-standard", "--directory")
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
	return git.ListFiles(ctx, dir)
}

// Uncommitted lists the changed, staged and untracked files of the work tree
// dir. A submodule with changes is one entry. No filter runs, so a file that has
// one, as with Git LFS, may be listed when only its time has changed.
func Uncommitted(ctx context.Context, dir string) ([]string, error) {
	lines, err := git.Paths(ctx, dir, "status", "--porcelain", "-z", "--no-renames", "--untracked-files=all", "--ignore-submodules=dirty")
	if err != nil {
		return nil, err
	}
	for i, line := range lines {
		lines[i] = strings.TrimSuffix(line[len("XY "):], "/")
	}
	staged, err := git.Paths(ctx, dir, "ls-files", "-z", "--stage")
	for _, line := range staged {
		const submoduleMode = "160000 "
		_, name, _ := strings.Cut(line, "\t")
		if !strings.HasPrefix(line, submoduleMode) || slices.Contains(lines, name) || !exists(filepath.Join(dir, name, ".git")) {
			continue
		}
		if _, prefix := git.Locate(filepath.Join(dir, name)); prefix != "" {
			continue // its .git is no repository
		}
		inner, err := Uncommitted(ctx, filepath.Join(dir, name))
		if err != nil {
			return lines, err
		}
		if len(inner) > 0 {
			lines = append(lines, name)
		}
	}
	return lines, err
}

// Unshared names the branches, tags and stashes of the work tree dir whose
// commits are neither on a remote's branch nor in the repository at other,
// which may be empty.
func Unshared(ctx context.Context, dir, other string) ([]string, error) {
	out, err := git.Run(ctx, dir, "", "for-each-ref", "--format=%(objectname) %(refname:short)",
		"refs/heads", "refs/tags", "refs/stash")
	if err != nil {
		return nil, err
	}
	// A detached HEAD may hold the only reference to a commit.
	if head, err := git.Run(ctx, dir, "", "rev-parse", "-q", "--verify", "HEAD"); err == nil {
		if head = strings.TrimSpace(head); !strings.Contains(out, head) {
			out += head + " HEAD\n"
		}
	}
	if other != "" {
		// This answers "ID missing" for an object that other lacks.
		if known, err := git.Run(ctx, other, out, "cat-file", "--batch-check=%(objectname) present %(rest)"); err == nil {
			out = withoutPresent(out, known)
		}
	}
	var names []string
	for line := range strings.Lines(out) {
		id, name, _ := strings.Cut(strings.TrimSpace(line), " ")
		own, err := git.Run(ctx, dir, "", "rev-list", "-1", id, "--not", "--remotes")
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

// Commit returns the ID of the commit that a revision names in dir's repository, or "".
func Commit(ctx context.Context, dir, revision string) string {
	if _, ok := git.Top(dir); !ok || revision == "" || strings.HasPrefix(revision, "-") || strings.HasPrefix(revision, "^") {
		return ""
	}
	id, _ := git.Run(ctx, dir, "", "rev-parse", "-q", "--verify", revision+"^{commit}")
	return strings.TrimSpace(id)
}
