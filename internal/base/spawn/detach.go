// Package spawn starts vrift's own child processes.
package spawn

import (
	"math"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// Detached runs this executable with the arguments, at low priority and in a
// session of its own. It holds none of the descriptors that this process
// inherited, so no pipe or lock waits for it. Prepare may adjust the command.
func Detached(prepare func(*exec.Cmd), args ...string) error {
	self, err := os.Executable()
	if err == nil {
		err = unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	}
	if err != nil {
		return err
	}
	cmd := exec.Command(self, args...)
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Setsid: true}
	prepare(cmd)
	if err := cmd.Start(); err != nil {
		return err
	}
	_ = unix.Setpriority(unix.PRIO_PGRP, cmd.Process.Pid, 10)
	go func() { _ = cmd.Wait() }()
	return nil
}
