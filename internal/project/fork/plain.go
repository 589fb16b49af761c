package fork

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/relocate"
)

func (j *job) makeDirectories() error {
	for _, rel := range j.plan.dirs {
		if err := unix.Mkdir(j.dest(rel), 0o700); err != nil {
			return &fs.PathError{Op: "create", Path: j.dest(rel), Err: err}
		}
	}
	return nil
}

// finishDirectories comes last, since filling a directory moves its time and
// needs the right to write. The root stays writable, for vrift's own files.
func (j *job) finishDirectories() error {
	dirs := append(slices.Clone(j.plan.dirs), "")
	return j.pool.Each(len(dirs), func(i int) error {
		st := unix.Stat_t{Mode: 0o755, Mtim: unix.NsecToTimespec(j.began)} // if it is gone by now
		_ = unix.Stat(j.source(dirs[i]), &st)
		// Owners differ, and the fork's owner must be able to enter.
		mode := st.Mode&0o7777 | 0o500
		if dirs[i] == "" {
			mode |= 0o700
		}
		if err := fileio.SetTime(j.dest(dirs[i]), st.Mtim.Nano()); err != nil {
			return err
		}
		return os.NewSyscallError("chmod "+j.dest(dirs[i]), unix.Chmod(j.dest(dirs[i]), mode))
	})
}

// copyFiles copies the planned files that have one of the given roles.
func (j *job) copyFiles(roles ...role) error {
	return j.pool.Each(len(j.plan.files), func(i int) error {
		f := j.plan.files[i]
		if !slices.Contains(roles, f.role) {
			return nil
		}
		copyOne := j.copyFile
		if f.symlink {
			copyOne = j.copyLink
		}
		return j.unreadable(f.rel, f.role != source, copyOne(f))
	})
}

func (j *job) copyLink(f plannedFile) error {
	info, err := os.Lstat(j.source(f.rel))
	if err != nil {
		return err
	}
	target, err := os.Readlink(j.source(f.rel))
	if err != nil {
		return err
	}
	if moved := j.move.Target(target); f.role != source && moved != target {
		target = moved
		j.notes.add(rewritten, f.rel)
	}
	return fileio.Symlink(target, j.dest(f.rel), info.ModTime().UnixNano())
}

func (j *job) copyFile(f plannedFile) error {
	src, err := fileio.OpenSource(j.source(f.rel))
	if err != nil {
		return err
	}
	defer src.Close()
	j.Progress.Add(src.Stat.Size)
	if f.role == source {
		return j.copier.Copy(src, j.dest(f.rel))
	}
	mtime := src.Stat.Mtim.Nano()
	if fileio.Unfinished(src.File, mtime) {
		j.notes.add(unfinished, f.rel)
		return nil
	}
	fix, err := j.move.Judge(relocate.File{ReaderAt: src, Path: f.rel, Size: src.Stat.Size, Mtime: mtime})
	switch {
	case err != nil:
		return &fs.PathError{Op: "read", Path: j.source(f.rel), Err: err}
	case fix.Action == relocate.Drop:
		j.notes.add(dropped, f.rel)
		return nil
	case fix.Action == relocate.Rewrite:
		if f.role != deliverable { // Cargo's dep-info files, which always name the workspace
			j.notes.add(rewritten, f.rel)
		}
		return fileio.WriteFile(j.dest(f.rel), fix.Content, fileio.Mode(&src.Stat), fix.Mtime)
	}
	if err := j.copier.Copy(src, j.dest(f.rel)); err != nil || src.Stat.Mtim.Nano() == mtime {
		return err
	}
	j.notes.add(unfinished, f.rel) // the copy is not what was judged
	return os.Remove(j.dest(f.rel))
}

func (j *job) cloneRepositories(ctx context.Context) error {
	cloner := gitrepo.Cloner{From: j.From, To: j.Dir, Rewrite: j.move.Target}
	for _, repo := range j.plan.repos {
		if err := cloner.Clone(ctx, repo); err != nil {
			return err
		}
	}
	if _, err := gitrepo.Open(j.Dir); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return gitrepo.Exclude(j.Dir, registry.MarkerName, registry.StateName)
}
