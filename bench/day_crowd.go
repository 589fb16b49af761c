package main

import (
	"bytes"
	"fmt"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vrift/vrift/internal/base/proc"
)

// The suite crowd starts eight worktrees on one commit at once, from an empty cache, and
// sets their time and peak memory against those of one plain build.
func init() {
	registerOptional("crowd", func(b *bench) {
		p := dayProjects["ripgrep"](b)
		var rows, sizeRows []contender
		times, sizes := map[string][]float64{}, map[string][]float64{}
		for round := range b.rounds {
			for _, t := range b.tools(p) {
				row, worktrees := contender{name: t.name}, 8
				switch t.role {
				case asFloor:
					continue
				case asPlain:
					row.name, worktrees = "one plain build", 1
				case asOurs:
					row.target = atMost(1.2)
				case asPeer:
				}
				wall, peak := b.newDesk(t, p).buildAtOnce(worktrees)
				times[row.name], sizes[row.name] = append(times[row.name], wall.Seconds()), append(sizes[row.name], peak)
				if round == 0 {
					rows, sizeRows = append(rows, row), append(sizeRows, contender{name: row.name, unit: "MB", target: row.target})
				}
			}
		}
		fmt.Printf("\n%s: eight worktrees at once, cold\n", p.title)
		printTable(os.Stdout, rows, times)
		fmt.Println("\nTheir peak memory")
		printTable(os.Stdout, sizeRows, sizes)
	})
}

// buildAtOnce returns the time until all have ended, and the peak of their memory in megabytes.
func (d *desk) buildAtOnce(worktrees int) (wall time.Duration, peak float64) {
	defer d.close()
	for len(d.worktrees) < worktrees {
		d.addWorktree(d.worktrees[0])
	}
	var builds errgroup.Group
	start, done := time.Now(), make(chan error)
	for _, w := range d.worktrees {
		builds.Go(d.command(w.path, d.commandLine(d.project.build)...).Run)
	}
	go func() { done <- builds.Wait() }()
	for tick := time.Tick(100 * time.Millisecond); wall == 0; {
		select {
		case err := <-done:
			wall = time.Since(start)
			check(err)
		case <-tick:
			peak = max(peak, anonymousMemory())
		}
	}
	for ; len(d.worktrees) > 1; d.worktrees = d.worktrees[:len(d.worktrees)-1] {
		d.verify()
	}
	d.verify()
	return wall, peak
}

// anonymousMemory returns the megabytes that this process's descendants hold, mapped files aside.
func anonymousMemory() (megabytes float64) {
	for _, p := range proc.TID(os.Getpid()).Descendants() {
		status, _ := os.ReadFile(p.Path("status"))
		_, rest, _ := bytes.Cut(status, []byte("RssAnon:"))
		var kilobytes float64
		_, _ = fmt.Sscan(string(rest), &kilobytes)
		megabytes += kilobytes * 1024 / 1e6
	}
	return megabytes
}
