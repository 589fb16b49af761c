package daemon

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
	"github.com/vrift/vrift/internal/base/spawn"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

// maxLog is the size past which a new daemon starts the log afresh.
const maxLog = 1 << 20

// launch starts a daemon that shares nothing with its caller: no session,
// directory, variable or descriptor. If one runs already, only the newer stays.
func launch(h home.Home) error {
	p := placeOf(h)
	// A child would inherit the run's filter, and keep its supervisor alive.
	// That cannot be helped only if h is not the run's home.
	if runclient.Run() && runclient.StartDaemon() == nil {
		if _, alive := p.holder(); alive {
			return nil
		}
	}
	program, err := home.Part(home.Daemon)
	if err != nil {
		return err
	}
	if err := p.create(); err != nil {
		return err
	}
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer null.Close()
	log, err := os.OpenFile(p.log(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	if info, err := log.Stat(); err == nil && info.Size() > maxLog {
		_ = log.Truncate(0)
	}

	starting, err := p.announce()
	if err != nil {
		return err
	}
	defer starting.Close()

	// A nil file is closed in the child, before this call returns.
	files := make([]*os.File, max(startingFD, highestInherited())+1)
	copy(files, []*os.File{null, null, log, startingFD: starting})
	child, err := spawn.StartProcess(program, []string{program, "serve", h.Dir}, &os.ProcAttr{
		Dir:   "/",
		Env:   []string{"VRIFT_ENABLED=0"},
		Files: files,
		Sys:   &syscall.SysProcAttr{Setsid: true},
	})
	if err != nil {
		return err
	}
	go func() { _, _ = child.Wait() }()
	return nil
}

// highestInherited returns the highest descriptor that would survive an exec,
// such as make's jobserver or the lock of flock(1).
func highestInherited() int {
	highest := 0
	for _, fd := range proc.Self.Descriptors() {
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
			highest = max(highest, fd)
		}
	}
	return highest
}
