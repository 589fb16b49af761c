package fork

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/project/gitrepo"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/vfs/portable"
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
		if err := fileio.SetTime(j.dest(dirs[i]), st.Mtim.Nano()); errors.Is(err, fs.ErrNotExist) {
			return nil // it was dropped
		} else if err != nil {
			return err
		}
		return os.NewSyscallError("chmod "+j.dest(dirs[i]), unix.Chmod(j.dest(dirs[i]), mode))
	})
}

// copyFiles copies the planned files that have the given role.
func (j *job) copyFiles(r role) error {
	return j.pool.Each(len(j.plan.files), func(i int) error {
		f := j.plan.files[i]
		if f.role != r {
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
		j.report.Add(f.rel, relocate.Fix{Action: relocate.Rewrite})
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
		j.leaveOut(unfinished, f.rel)
		return nil
	} else if mtime >= j.began && mtime <= time.Now().UnixNano() {
		j.report.Young(f.rel)
	}
	fix, err := j.move.Judge(relocate.File{ReaderAt: src, Path: f.rel, Size: src.Stat.Size, Mtime: mtime})
	if err != nil {
		return &fs.PathError{Op: "read", Path: j.source(f.rel), Err: err}
	}
	j.report.Add(f.rel, fix)
	switch dest := j.dest(f.rel); {
	case fix.Action == relocate.Drop:
		return nil
	case fix.Action == relocate.Rewrite, fix.Action == relocate.Redeliver && src.Stat.Mode&0o200 == 0:
		return fileio.WriteFile(dest, fix.Content, fileio.Mode(&src.Stat), fix.Mtime)
	default:
		if err := j.copier.Copy(src, dest); err != nil {
			return err
		} else if src.Stat.Mtim.Nano() == mtime {
			return patch(dest, fix)
		}
		j.leaveOut(unfinished, f.rel) // the copy is not what was judged
		return os.Remove(dest)
	}
}

// patch writes only what a fix changes, so that a reflinked copy goes on sharing the rest.
func patch(file string, fix relocate.Fix) error {
	if fix.Spans == nil {
		return nil
	}
	f, err := os.OpenFile(file, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(portable.Edit{Data: fix.Content, Spans: fix.Spans}.Apply(f), f.Close(), fileio.SetTime(file, fix.Mtime))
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
