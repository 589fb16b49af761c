package supervisor

import (
	"bytes"
	"debug/elf"
	"errors"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/spawn"
	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/ops"
)

// foresee returns the error that the kernel would give for an image. Once the
// caller has become the trampoline, no error can reach it.
//
// Only the kernel knows which formats it can run, so it is asked about every
// file that is not plainly sound.
func (t *trap) foresee(img image) error {
	for _, file := range img.files {
		busy, odd := examine(file)
		if !busy && !odd {
			continue
		}
		err := t.tryExec(file)
		switch {
		case errors.Is(err, unix.ETXTBSY):
			return err
		case !odd, err == nil, unix.Access(file, unix.F_OK) != nil: // it has just been promoted
		case errors.Is(err, unix.EPERM), errors.Is(err, unix.EAGAIN), errors.Is(err, unix.ENOMEM): // the trial itself failed
		default:
			return err
		}
	}
	return nil
}

// examine reports whether a real file may be open for writing, and whether it
// is odd: unreadable, or an ELF file with a doubtful header or loader.
func examine(file string) (busy, odd bool) {
	f, err := openQuietly(file)
	if err != nil {
		return false, true
	}
	defer f.Close()
	_, err = unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	if busy = errors.Is(err, unix.EAGAIN); err == nil {
		_, _ = unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_UNLCK)
	}
	header, isELF := headerOf(f)
	if !isELF {
		return busy, false
	}
	loader, sound := loaderOf(f, &header)
	return busy, !sound || loader != "" && !soundLoader(loader)
}

func openQuietly(file string) (*os.File, error) {
	fd, err := unix.Open(file, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, 0) // or os would try to poll it
	return os.NewFile(uintptr(fd), file), nil
}

func headerOf(f *os.File) (header elf.Header64, isELF bool) {
	_, _ = f.ReadAt(tracee.Bytes(&header), 0)
	return header, bytes.HasPrefix(header.Ident[:], []byte(elf.ELFMAG))
}

func soundLoader(name string) bool {
	if name[0] != '/' || unix.Access(name, unix.X_OK) != nil {
		return false
	}
	f, err := openQuietly(name)
	if err != nil {
		return false
	}
	defer f.Close()
	header, isELF := headerOf(f)
	_, sound := loaderOf(f, &header)
	return isELF && sound
}

// tryExec executes a file in a child, which is traced and so stops before its
// first instruction, and kills that.
func (t *trap) tryExec(file string) error {
	runtime.LockOSThread() // the tracer is a thread
	defer runtime.UnlockOSThread()
	spawn.Release() // this trap's own hold would block the fork
	defer spawn.Hold()
	pid, err := spawn.ForkExec(file, []string{file}, &syscall.ProcAttr{
		Dir: ops.Link(t.TID(), unix.AT_FDCWD), Sys: &syscall.SysProcAttr{Ptrace: true, Pdeathsig: unix.SIGKILL},
	})
	if err == nil {
		_ = unix.Kill(pid, unix.SIGKILL)
	}
	return err
}
