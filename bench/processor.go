package main

import (
	"bytes"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
)

// processorClock counts the processor time of everything that this process has
// started. It adopts orphans, so a daemon counts too, whether or not it has ended.
type processorClock struct {
	reaping sync.Mutex // keeps a process from being counted both alive and reaped
}

var processor = sync.OnceValue(func() *processorClock {
	check(unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))
	c, ended := &processorClock{}, make(chan os.Signal, 1)
	signal.Notify(ended, unix.SIGCHLD)
	go func() {
		for range ended {
			c.reapDaemons()
		}
	}()
	return c
})

// reapDaemons waits for the children that have ended in another process group.
// Those in this one belong to package exec.
func (c *processorClock) reapDaemons() {
	c.reaping.Lock()
	defer c.reaping.Unlock()
	for _, child := range proc.TID(os.Getpid()).Children() {
		if group, err := unix.Getpgid(int(child)); err == nil && group != unix.Getpgrp() {
			_, _ = unix.Wait4(int(child), nil, unix.WNOHANG, nil)
		}
	}
}

func (c *processorClock) now() time.Duration {
	c.reaping.Lock()
	defer c.reaping.Unlock()
	var reaped unix.Rusage
	check(unix.Getrusage(unix.RUSAGE_CHILDREN, &reaped))
	total := time.Duration(reaped.Utime.Nano() + reaped.Stime.Nano())
	for _, p := range proc.TID(os.Getpid()).Descendants() {
		total += timeUsedBy(p)
	}
	return total
}

// onceQuiet is now, as soon as the daemons have paused, or have had a minute to.
func (c *processorClock) onceQuiet() time.Duration {
	last := c.now()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		time.Sleep(100 * time.Millisecond)
		before := last
		if last = c.now(); last == before {
			break
		}
	}
	return last
}

// timeUsedBy includes the children that p has waited for. It is zero if p has just been reaped.
func timeUsedBy(p proc.TID) (used time.Duration) {
	const tick = 10 * time.Millisecond // USER_HZ is 100 on x86-64 and arm64
	stat, _ := os.ReadFile(p.Path("stat"))
	// The times are fields 14 to 17 in proc_pid_stat(5). Field 2 is a name, which may hold spaces.
	if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) >= 15 {
		for _, field := range fields[11:15] {
			ticks, _ := strconv.Atoi(field)
			used += time.Duration(ticks) * tick
		}
	}
	return used
}
