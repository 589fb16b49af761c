package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// desk is one tool's day on a project: an empty cache, a repository and its worktrees.
type desk struct {
	*bench
	tool
	project   *dayProject
	toolHome  string
	env       []string
	worktrees []*worktree // the first is the repository itself; work goes on in the last
	edits     int
	passed    int // by the last run of the tests
}

// worktree is a checkout, with the lines that its edits make the program print.
type worktree struct {
	path             string
	program, library string
	configured       bool
}

func (b *bench) newDesk(t tool, p *dayProject) *desk {
	d := &desk{bench: b, tool: t, project: p, toolHome: b.dir(), worktrees: []*worktree{{path: b.clone(p.source)}}}
	d.env = t.front(d.toolHome)
	check(os.WriteFile(d.current().path+"/.gitignore", []byte("/"+p.output+"\n"), 0o644))
	d.git(d.current(), "init", "-q")
	d.commit(d.current())
	processor() // so that the tool's daemon stays a descendant, and is counted
	d.manage(t.start)
	return d
}

func (d *desk) current() *worktree { return d.worktrees[len(d.worktrees)-1] }

// manage runs one of the tool's own commands, if it has that one.
func (d *desk) manage(argv []string) {
	if argv != nil {
		d.run(d.current().path, slices.Concat(d.env, argv)...)
	}
}

// close stops the tool's daemon. It may run while a failure unwinds, so it cannot fail.
func (d *desk) close() {
	if d.stop != nil {
		_ = d.command(d.scratch, slices.Concat(d.env, d.stop)...).Run()
	}
}

func (d *desk) git(w *worktree, args ...string) {
	d.run(w.path, slices.Concat(livingIn(d.toolHome), []string{"git", "-c", "user.name=bench", "-c", "user.email=bench@example.com"}, args)...)
}

func (d *desk) commit(w *worktree) {
	d.git(w, "add", "-A")
	d.git(w, "commit", "-qm", "work")
}

// addWorktree checks out the last commit of from, and goes on there.
func (d *desk) addWorktree(from *worktree) *worktree {
	w := &worktree{path: d.dir()}
	d.git(from, "worktree", "add", "--detach", w.path)
	d.worktrees = append(d.worktrees, w)
	return w
}

// work runs one of the project's commands through the tool.
func (d *desk) work(argv []string) string { return d.run(d.current().path, d.commandLine(argv)...) }

func (d *desk) commandLine(argv []string) []string {
	if d.cargo != nil {
		argv = slices.Concat(d.cargo, argv[1:])
	}
	return slices.Concat(d.env, d.wrapper, argv)
}

func (d *desk) build() {
	if w := d.current(); !w.configured && d.project.configure != nil {
		d.work(d.project.configure)
		w.configured = true
	}
	d.work(d.project.build)
}

var testsPassed = regexp.MustCompile(`(?m)^test result: ok\. (\d+) passed`)

func (d *desk) test() {
	d.passed = 0
	for _, match := range testsPassed.FindAllStringSubmatch(d.work(d.project.test), -1) {
		d.passed += must(strconv.Atoi(match[1]))
	}
}

func (d *desk) editProgram() { d.current().program = d.edit(d.project.program) }
func (d *desk) editLibrary() { d.current().library = d.edit(d.project.library) }

// edit returns the line that the program now prints, which no other edit has used.
func (d *desk) edit(s site) string {
	d.edits++
	line := fmt.Sprint("edit ", d.edits)
	s.edit(d.current().path, line)
	return line
}

var editLine = regexp.MustCompile(`(?m)^edit \d+$`)

// verify checks that what was built works, and shows this checkout's edits and no others.
func (d *desk) verify() {
	w := d.current()
	out := d.project.probe(w.path)
	want := slices.DeleteFunc([]string{w.program, w.library}, func(line string) bool { return line == "" })
	require(strings.Contains(out, d.project.want) && slices.Equal(editLine.FindAllString(out, -1), want),
		"%s built a program that prints %q; want %q and the lines %q", d.name, out, d.project.want, want)
}

// disk returns the megabytes of the tool's store and state, and of all build directories.
// A file that is linked into both counts for the first.
func (d *desk) disk() (state, outputs float64) {
	dirs := func(name string) (found []string) {
		for _, w := range d.worktrees {
			if path := filepath.Join(w.path, name); exists(path) {
				found = append(found, path)
			}
		}
		return found
	}
	stateDirs := append(dirs(".vrift"), d.toolHome)
	state = megabytes(d.bench, stateDirs...)
	return state, megabytes(d.bench, append(stateDirs, dirs(d.project.output)...)...) - state
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
