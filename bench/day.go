package main

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"
)

// The suite day follows a developer from a cold build through edits, tests and new
// worktrees. A round is one such day for each tool, from an empty cache. The tools take
// each step in turn, so that a slow spell of the machine weighs on all of them.
//
// A step's time ends when its command returns. Its processor time goes on until the
// tool has finished what it put off, and includes that of its daemon.
func init() {
	registerOptional("day", func(b *bench) {
		names := b.choice.projects
		if len(names) == 0 {
			names = []string{"ripgrep", "large", "googletest"}
		}
		for _, name := range names {
			p := dayProjects[name](b)
			d := &day{bench: b, project: p, tools: b.tools(p), times: table{}, processor: table{}, sizes: table{}}
			for round := range b.rounds {
				d.live(round + 1)
			}
			d.report()
		}
		comparePassingThrough(b)
	})
}

// daemonsDelay is longer than any tool waits before it takes up what a step has put off.
const daemonsDelay = 1200 * time.Millisecond

// step is one thing that a developer does and waits for.
type step struct {
	title   string
	repeats int         // if above 1, the round's figure is the median of as many turns
	prepare func(*desk) // is not timed
	tests   bool        // runs the tests in place of a build
	idle    bool        // leaves the tool nothing to finish afterwards
	target  target      // for vrift
	// against names the step whose plain figure is the base, if that is not this one.
	// With skipPlain, the plain tool would do the same work here, and is spared it.
	against   string
	skipPlain bool
}

const (
	coldBuild   = "Cold build"
	editedLine  = "One line edited"
	newWorktree = "New Git worktree, built"
	endOfDay    = "Disk at the end of the day"
)

func (p *dayProject) steps() []step {
	all := []step{
		{title: coldBuild, target: atMost(1.03)},
		{title: "First run of the tests", tests: true, target: atMost(1.03)},
		{title: editedLine, repeats: 5, prepare: (*desk).editProgram, target: atMost(1.03)},
		{title: "Nothing to do", repeats: 9, idle: true, target: addsAtMost(10 * time.Millisecond)},
		{title: newWorktree, prepare: func(d *desk) { d.addWorktree(d.current()) }, target: atMost(0.02)},
		{title: "Its tests", tests: true},
		{title: "Its first edit", prepare: (*desk).editProgram, against: editedLine, target: atMost(1.5)},
	}
	if p.library.file != "" {
		all = append(all, step{title: "A library changes", prepare: (*desk).editLibrary, target: atMost(1.05)})
	}
	all = append(all, step{
		title: "New worktree, after a committed edit", against: newWorktree, skipPlain: true, target: atMost(0.02),
		prepare: func(d *desk) {
			from := d.current()
			d.editProgram()
			d.build()
			d.commit(from)
			w := d.addWorktree(from)
			w.program, w.library = from.program, from.library
		},
	})
	if !p.usesCargo() {
		// Configuring is a large part of a new worktree's build.
		for i, s := range all {
			if s.title == newWorktree || s.against == newWorktree {
				all[i].target = atMost(0.05)
			}
		}
	}
	return slices.DeleteFunc(all, func(s step) bool { return s.tests && p.test == nil })
}

// table holds a figure for each round, by step and tool.
type table map[string]map[string][]float64

func (t table) add(step, tool string, figure float64) {
	if t[step] == nil {
		t[step] = map[string][]float64{}
	}
	t[step][tool] = append(t[step][tool], figure)
}

// day gathers the figures of one project.
type day struct {
	*bench
	project                 *dayProject
	tools                   []tool // the plain one first
	times, processor, sizes table
}

// live is one round.
func (d *day) live(round int) {
	var desks []*desk
	for _, t := range d.tools {
		desk := d.newDesk(t, d.project)
		defer desk.close()
		desks = append(desks, desk)
	}
	for _, s := range d.project.steps() {
		fmt.Fprintf(os.Stderr, "%s, round %d of %d: %s\n", d.project.title, round, d.rounds, s.title)
		if s.skipPlain {
			d.noteSizes(endOfDay, desks) // while all tools have done the same work
		}
		d.takeTurns(s, desks)
	}
}

func (d *day) noteSizes(title string, desks []*desk) {
	for _, desk := range desks {
		if desk.role != asFloor {
			state, outputs := desk.disk()
			d.sizes.add(title, desk.name, state+outputs)
		}
	}
}

func (d *day) takeTurns(s step, desks []*desk) {
	times, used := map[string][]float64{}, map[string][]float64{}
	for range max(s.repeats, 1) {
		for _, desk := range desks {
			if desk.role == asFloor && s.title != newWorktree || desk.role == asPlain && s.skipPlain {
				continue
			}
			wall, cpu := s.take(desk, desks[0])
			times[desk.name], used[desk.name] = append(times[desk.name], wall.Seconds()), append(used[desk.name], cpu.Seconds())
		}
	}
	for name := range times {
		d.times.add(s.title, name, median(times[name]))
		d.processor.add(s.title, name, median(used[name]))
	}
}

// take has a tool take the step, after the plain one, and checks the result.
func (s step) take(d, plain *desk) (wall, cpu time.Duration) {
	if s.prepare != nil {
		s.prepare(d)
	}
	if d.role == asFloor {
		d.env = append(d.env, floorVariables(d.bench, plain.current().path, d.current().path)...)
	}
	syscall.Sync() // so that nobody pays for an earlier turn's writes
	before, start := processor().now(), time.Now()
	if s.tests {
		d.test()
	} else {
		d.build()
	}
	wall = time.Since(start)
	if !s.idle && d.role != asPlain && s.repeats <= 1 {
		time.Sleep(daemonsDelay)
	}
	cpu = processor().onceQuiet() - before
	d.verify()
	require(!s.tests || d.passed > 0 && d.passed == plain.passed, "%s passed %d tests, and the plain tool %d", d.name, d.passed, plain.passed)
	return wall, cpu
}
