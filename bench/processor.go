package main

import (
	"bytes"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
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
	// This runs during timed steps, so it does not search all of /proc. Orphans go to the first thread.
	list, _ := os.ReadFile(fmt.Sprintf("/proc/self/task/%d/children", os.Getpid()))
	for word := range strings.FieldsSeq(string(list)) {
		id, _ := strconv.Atoi(word)
		if group, err := unix.Getpgid(id); err == nil && group != unix.Getpgrp() {
			_, _ = unix.Wait4(id, nil, unix.WNOHANG, nil)
		}
	}
}

func (c *processorClock) now() time.Duration {
	c.reaping.Lock()
	defer c.reaping.Unlock()
	var reaped unix.Rusage
	check(unix.Getrusage(unix.RUSAGE_CHILDREN, &reaped))
	total := time.Duration(reaped.Utime.Nano() + reaped.Stime.Nano())
	children := processesByParent()
	for queue := children[os.Getpid()]; len(queue) > 0; queue = queue[1:] {
		total += queue[0].used
		queue = append(queue, children[queue[0].id]...)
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

type process struct {
	id   int
	used time.Duration // by itself, and by the children that it has waited for
}

func processesByParent() map[int][]process {
	const tick = 10 * time.Millisecond // USER_HZ is 100 on x86-64 and arm64
	all := map[int][]process{}
	files, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range files {
		stat, _ := os.ReadFile(file)
		// The name, which is field 2 in proc_pid_stat(5), may hold spaces.
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) < 15 {
			continue // it has just ended
		}
		field := func(n int) int { value, _ := strconv.Atoi(fields[n-3]); return value }
		id, _ := strconv.Atoi(filepath.Base(filepath.Dir(file)))
		ticks := field(14) + field(15) + field(16) + field(17)
		all[field(4)] = append(all[field(4)], process{id, time.Duration(ticks) * tick})
	}
	return all
}
