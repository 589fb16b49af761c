// Package unsaved finds the work in a fork that exists nowhere else.
package unsaved

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/gitrepo"
	"github.com/vrift/vrift/internal/phrase"
	"github.com/vrift/vrift/internal/registry"
)

// clockSlack is how far the clock that stamps files may lag the precise one.
const clockSlack = 20 * time.Millisecond

// Find describes, in a phrase for each kind, what the workspace fork holds and
// the workspace at survivor does not. Build outputs are not work.
func Find(ctx context.Context, store *cas.Store, fork registry.Record, survivor string) ([]string, error) {
	var files, refs []string
	var err error
	_, repoErr := gitrepo.Open(fork.Path)
	if repoErr == nil {
		files, err = gitrepo.Uncommitted(ctx, fork.Path)
		if err == nil {
			refs, err = gitrepo.Unshared(ctx, fork.Path, survivor)
		}
	} else {
		files, err = modifiedSinceCreation(fork)
	}
	files = slices.DeleteFunc(files, func(rel string) bool {
		return preserved(filepath.Join(fork.Path, rel), filepath.Join(survivor, rel))
	})
	// In a repository, bindings are what Git ignores. Elsewhere they may be all there is.
	virtual, virtualErr := virtualChanges(store, fork, survivor, repoErr != nil)
	files = append(files, virtual...)
	var found []string
	if len(files) > 0 {
		found = append(found, "changes to "+phrase.List(files, 3))
	}
	if len(refs) > 0 {
		found = append(found, "commits on "+phrase.List(refs, 3))
	}
	return found, errors.Join(err, virtualErr)
}

// modifiedSinceCreation stands in for `git status`. A fork's files start with
// their parent's times, so a later one marks a change.
func modifiedSinceCreation(fork registry.Record) (files []string, err error) {
	since := fork.CreatedAt.Add(-clockSlack)
	err = fs.WalkDir(os.DirFS(fork.Path), ".", func(rel string, e fs.DirEntry, err error) error {
		if err != nil || rel == registry.MarkerName {
			return err
		}
		if e.IsDir() {
			if rel == registry.StateName {
				return fs.SkipDir
			}
			return nil
		}
		info, err := e.Info()
		if err == nil && info.ModTime().After(since) {
			files = append(files, rel)
		}
		return err
	})
	return files, err
}

// preserved reports whether deleting path loses nothing that twin does not have.
func preserved(path, twin string) bool {
	info, err := os.Lstat(path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	other, err := os.Lstat(twin)
	if err != nil || info.Mode().Type() != other.Mode().Type() || info.Size() != other.Size() {
		return false
	}
	if info.Mode()&fs.ModeSymlink != 0 {
		a, _ := os.Readlink(path)
		b, _ := os.Readlink(twin)
		return a == b
	}
	if !info.Mode().IsRegular() {
		return false
	}
	d := digest(path)
	return !d.IsZero() && d == digest(twin)
}

// digest is zero for a file that cannot be read.
func digest(path string) cas.Digest {
	f, err := os.Open(path)
	if err != nil {
		return cas.Digest{}
	}
	defer f.Close()
	d, _, err := cas.SumFile(f)
	if err != nil {
		return cas.Digest{}
	}
	return d
}
