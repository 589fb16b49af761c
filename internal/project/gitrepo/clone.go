package gitrepo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/git"
	"github.com/vrift/vrift/internal/base/parallel"
)

// Cloner gives the copy of a directory repositories of its own.
//
// Each becomes a complete repository, also where the original is a linked
// worktree, so nothing done to one side reaches the other. Objects never change,
// and are hard links: they cost no space, and outlive the original's `git gc`.
type Cloner struct {
	From, To string // the directory, and where its copy is being made
	// Rewrite returns a setting with paths into From changed to the copy's.
	Rewrite func(string) string

	copier fileio.Copier
	cloned []clonedRepo
}

type clonedRepo struct{ from, to string }

// Clone copies r, whose work tree is in From. The work tree's copy must exist,
// and superprojects must be cloned before their submodules.
func (c *Cloner) Clone(ctx context.Context, r Repo) error {
	workTree := c.To + strings.TrimPrefix(r.WorkTree, c.From)
	gitDir := filepath.Join(workTree, ".git")
	for _, outer := range slices.Backward(c.cloned) {
		if rest, ok := strings.CutPrefix(r.GitDir, outer.from+"/modules/"); ok && r.GitDir == r.CommonDir {
			return c.linkSubmodule(ctx, r, workTree, filepath.Join(outer.to, "modules", rest))
		}
	}
	walk := cloneWalk{Cloner: c, pool: parallel.New(ctx)}
	defer walk.pool.Stop(nil)
	var err error
	if r.GitDir == r.CommonDir {
		err = walk.repository(r.GitDir, gitDir, nil)
	} else if err = walk.directory(r.GitDir, gitDir, "", linksWorktree); err == nil {
		err = walk.repository(r.CommonDir, gitDir, perWorktree)
	}
	if err != nil {
		return fmt.Errorf("copy the Git repository %s: %w", r.GitDir, err)
	}
	c.cloned = append(c.cloned, clonedRepo{r.GitDir, gitDir})
	return c.configure(ctx, gitDir, "")
}

// linkSubmodule ties a submodule to its repository, which came along with the
// superproject's.
func (c *Cloner) linkSubmodule(ctx context.Context, r Repo, workTree, gitDir string) error {
	there, err := filepath.Rel(workTree, gitDir)
	back, backErr := filepath.Rel(gitDir, workTree)
	if err = errors.Join(err, backErr); err == nil {
		err = os.WriteFile(filepath.Join(workTree, ".git"), []byte("gitdir: "+there+"\n"), 0o644)
	}
	if err != nil {
		return err
	}
	c.cloned = append(c.cloned, clonedRepo{r.GitDir, gitDir})
	return c.configure(ctx, gitDir, back)
}

// configure corrects the settings that tie a repository to a place. workTree is
// what core.worktree should be, if anything.
func (c *Cloner) configure(ctx context.Context, gitDir, workTree string) error {
	for _, name := range []string{"config", "config.worktree"} {
		file := filepath.Join(gitDir, name)
		text, err := os.ReadFile(file)
		if err != nil {
			continue
		}
		// Starting Git costs more than the rest of a small fork, so look first.
		lower := bytes.ToLower(text)
		var edits [][]string
		if bytes.Contains(lower, []byte("worktree")) && workTree == "" {
			edits = append(edits, []string{"core.worktree", ""}, []string{"--unset-all", "core.worktree"})
		} else if bytes.Contains(lower, []byte("worktree")) && !bytes.Contains(text, []byte("worktree = "+workTree+"\n")) {
			edits = append(edits, []string{"core.worktree", workTree})
		}
		if bytes.Contains(lower, []byte("bare")) && !bytes.Contains(lower, []byte("bare = false")) {
			edits = append(edits, []string{"core.bare", "false"})
		}
		if bytes.Contains(lower, []byte("hookspath")) {
			hooks, _ := git.Run(ctx, "/", "", "config", "--file", file, "core.hooksPath")
			if hooks = strings.TrimSuffix(hooks, "\n"); c.Rewrite(hooks) != hooks {
				edits = append(edits, []string{"core.hooksPath", c.Rewrite(hooks)})
			}
		}
		for _, edit := range edits {
			if _, err := git.Run(ctx, "/", "", append([]string{"config", "--file", file}, edit...)...); err != nil {
				return err
			}
		}
	}
	return nil
}

// linksWorktree matches what makes a directory a linked worktree's.
func linksWorktree(rel string) bool { return rel == "commondir" || rel == "gitdir" || rel == "locked" }

// perWorktree matches what belongs to the main worktree alone in a common directory.
func perWorktree(rel string) bool {
	switch rel {
	case "logs/HEAD", "info/sparse-checkout", "refs/bisect", "refs/worktree", "refs/rewritten":
		return true
	}
	shared := []string{
		"branches", "common", "config", "description", "hooks", "info", "lfs", "logs", "objects",
		"packed-refs", "refs", "reftable", "remotes", "rr-cache", "shallow", "svn",
	}
	return !strings.Contains(rel, "/") && !slices.Contains(shared, rel)
}

type cloneWalk struct {
	*Cloner
	pool *parallel.Pool
}

// repository copies a Git directory while Git may be at work in it. The order
// follows from how Git writes: objects come before the references to them, and
// a loose reference or object is packed before it is deleted.
func (w cloneWalk) repository(from, to string, skip func(string) bool) error {
	if exists(filepath.Join(from, "reftable")) && exists(filepath.Join(to, "reftable")) {
		return errors.New("a linked worktree of a repository in the reftable format cannot be forked; fork its main worktree")
	}
	late := []string{"packed-refs", "objects"}
	err := w.directory(from, to, "", func(rel string) bool {
		return slices.Contains(late, rel) || rel == "worktrees" || skip != nil && skip(rel)
	})
	if err == nil {
		err = w.follow(from, to, "packed-refs", nil)
	}
	for attempt := 0; err == nil; attempt++ {
		packs := packNames(from)
		if err = w.follow(from, to, "objects", nil); err == nil && slices.Equal(packs, packNames(from)) {
			return absoluteAlternates(from, to)
		}
		if attempt == 20 {
			return errors.New("it keeps being repacked; try again when `git gc` is done")
		}
	}
	return err
}

func packNames(gitDir string) []string {
	names, _ := fs.Glob(os.DirFS(gitDir), "objects/pack/pack-*")
	return names
}

// absoluteAlternates keeps borrowed object directories reachable from the copy.
func absoluteAlternates(from, to string) error {
	const name = "objects/info/alternates"
	text, _ := os.ReadFile(filepath.Join(from, name))
	if len(text) == 0 {
		return nil
	}
	var out strings.Builder
	for line := range strings.Lines(string(text)) {
		if !strings.ContainsAny(line[:1], "/#\"\n") {
			line = from + "/objects/" + line
		}
		out.WriteString(line)
	}
	_ = os.Remove(filepath.Join(to, name))
	return os.WriteFile(filepath.Join(to, name), []byte(out.String()), 0o644)
}

// directory copies what rel holds, adding to what the copy may have already.
func (w cloneWalk) directory(from, to, rel string, skip func(string) bool) error {
	entries, err := os.ReadDir(filepath.Join(from, rel))
	if err == nil {
		err = os.Mkdir(filepath.Join(to, rel), 0o777)
	}
	if err = unlessRaced(err); err != nil {
		return err
	}
	return w.pool.Each(len(entries), func(i int) error {
		e := entries[i]
		child := path.Join(rel, e.Name())
		switch {
		case transient(child) || skip != nil && skip(child):
			return nil
		case e.Type() == fs.ModeSymlink:
			return w.follow(from, to, child, skip)
		}
		return w.entry(from, to, child, e.Type(), skip)
	})
}

// follow copies rel, which may be a symbolic link. Through a link in the copy,
// Git would write to the original, so only those to hooks stay links.
func (w cloneWalk) follow(from, to, rel string, skip func(string) bool) error {
	source := filepath.Join(from, rel)
	if target, err := os.Readlink(source); err == nil && (strings.HasPrefix(rel+"/", "hooks/") || rel == "HEAD") {
		return unlessRaced(os.Symlink(w.Rewrite(target), filepath.Join(to, rel)))
	}
	info, err := os.Stat(source)
	if err != nil {
		return unlessRaced(err)
	}
	if info.IsDir() {
		return w.entry(from, to, rel, fs.ModeDir, skip)
	}
	if source, err = filepath.EvalSymlinks(source); err == nil {
		_, err = w.copier.File(source, filepath.Join(to, rel))
	}
	return unlessRaced(err)
}

func (w cloneWalk) entry(from, to, rel string, kind fs.FileMode, skip func(string) bool) error {
	source, dest := filepath.Join(from, rel), filepath.Join(to, rel)
	switch {
	case kind.IsDir() && strings.HasPrefix(rel, "modules/") && exists(filepath.Join(source, "HEAD")):
		return w.repository(source, dest, nil)
	case kind.IsDir():
		return w.directory(from, to, rel, skip)
	case !kind.IsRegular():
		return nil
	case immutable(rel):
		if err := unlessRaced(os.Link(source, dest)); err == nil {
			return nil
		}
	}
	_, err := w.copier.File(source, dest)
	return unlessRaced(err)
}

func immutable(rel string) bool {
	return strings.HasPrefix(rel, "lfs/objects/") || strings.HasPrefix(rel, "objects/") && path.Dir(rel) != "objects/info"
}

// transient matches the files of a Git command that is running in the original.
func transient(rel string) bool {
	name := path.Base(rel)
	return strings.HasSuffix(name, ".lock") || rel == "gc.pid" || strings.HasPrefix(rel, "fsmonitor--daemon") ||
		strings.HasPrefix(rel, "objects/") && (strings.HasPrefix(name, "tmp_") || strings.HasPrefix(name, ".tmp-"))
}

// unlessRaced ignores a name that Git has removed meanwhile, or that an earlier
// pass has copied.
func unlessRaced(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}
