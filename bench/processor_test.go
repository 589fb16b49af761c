package main

import (
	"os/exec"
	"testing"
	"time"
)

func TestProcessorTimeOfADaemonCounts(t *testing.T) {
	before := processor().now()
	// The daemon outlives its parent, and ends at its limit of one second. Output
	// returns only then, since the daemon holds the pipe.
	if _, err := exec.Command("setsid", "--fork", "sh", "-c", "ulimit -t 1; while :; do :; done").Output(); err != nil {
		t.Fatal(err)
	}
	if used := processor().onceQuiet() - before; used < 900*time.Millisecond || used > 1500*time.Millisecond {
		t.Errorf("counted %v, want a second", used)
	}
}
