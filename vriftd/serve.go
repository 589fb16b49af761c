package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/vfs/daemon"
	"github.com/vrift/vrift/internal/vfs/runclient"
)

func init() { modes["serve"] = serve }

func serve(args []string) int {
	if len(args) != 1 {
		log.Print("usage: vriftd serve HOME")
		return 2
	}
	runclient.Leave()
	unix.Umask(0o077)
	yieldToBuilds()
	ctx, stop := signal.NotifyContext(context.Background(), unix.SIGTERM, unix.SIGINT, unix.SIGHUP)
	defer stop()
	storeLinked := func(store *cas.Store) error { return linked.In(args[0]).Store(store, linked.FirstBuilds) }
	if err := daemon.Serve(ctx, args[0], storeLinked); err != nil {
		log.Print(err)
		return 1
	}
	return 0
}

// yieldToBuilds lowers the priority, but not to the lowest: a build sometimes
// waits for a lock that the daemon holds.
func yieldToBuilds() {
	const niceness = 10
	if session, _ := unix.Getsid(0); session != os.Getpid() {
		return
	}
	// Niceness belongs to threads, and only the group names them all. Where
	// the kernel schedules by session, the session's own value counts.
	_ = unix.Setpriority(unix.PRIO_PGRP, 0, niceness)
	_ = os.WriteFile("/proc/self/autogroup", []byte(strconv.Itoa(niceness)), 0)
}
