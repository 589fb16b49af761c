package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

func init() { register("fileops", compareFileOperations) }

const treeFiles = 50_000

// treeFile names a file of a tree that is shaped like a node_modules.
func treeFile(i int) string {
	return fmt.Sprintf("package-%d/lib/part-%d/module-%d.js", i/100, i/10%10, i)
}

// fileOperations times calls on a real tree and on a promoted copy of it.
type fileOperations struct {
	*bench
	timer, workspace, real string
}

const virtualTree = "/vrift/tree"

func compareFileOperations(b *bench) {
	f := fileOperations{bench: b, timer: b.dir() + "/fileops", workspace: b.dir(), real: b.dir()}
	b.run(b.repo, "cc", "-D_GNU_SOURCE", "-O2", "-o", f.timer, "bench/testdata/fileops.c")
	f.makeTrees()

	sample := func(kind string, count int) func(string) []string {
		return func(tree string) []string {
			args := []string{kind, strconv.Itoa(count)}
			for i := range 64 {
				args = append(args, filepath.Join(tree, treeFile(i*(treeFiles/64))))
			}
			return args
		}
	}
	fresh := func(kind string, count int) func(string) []string {
		return func(tree string) []string {
			return []string{kind, strconv.Itoa(count), fmt.Sprint(tree, "/.git/", time.Now().UnixNano())}
		}
	}
	f.compare("stat of a promoted file", timesAsFast(3), sample("stat", 100_000), "")
	f.compare("open, read and close of a promoted file", atMost(1.2), sample("read", 30_000), "")
	f.compare("find, with a stat of each of 50,000 files", atMost(1), func(tree string) []string {
		return []string{"run", "1", "find", tree, "-name", "module-*", "-size", "-1025c", "-mmin", "+1", "-name", "*-49999.js", "-printf", "%f"}
	}, "module-49999.js")
	f.compare("git status, 50,000 files", atMost(1), func(tree string) []string {
		return []string{"run", "1", "git", "-C", tree, "status", "--short", "--branch"}
	}, "## main\n")
	f.compare("starting a process", addsAtMost(500*time.Microsecond), func(string) []string {
		return []string{"run", "200", "/bin/true"}
	}, "")
	f.compare("write of 4 KiB to an open file", atMost(1.02), fresh("write", 10_000), "")
	f.compare("creating a file of 4 KiB", target{}, fresh("create", 1000), "")
}

func (f fileOperations) makeTrees() {
	old := time.Now().Add(-time.Hour) // so that Git trusts the times in its index
	for i := range treeFiles {
		path := filepath.Join(f.real, treeFile(i))
		check(os.MkdirAll(filepath.Dir(path), 0o755))
		check(os.WriteFile(path, []byte(fmt.Sprintln(i%5000, strings.Repeat("x", 1000))), 0o644))
		check(os.Chtimes(path, old, old))
	}
	f.run(f.real, "sh", "-ec", `git init -q -b main; git config gc.auto 0; git add .
		git -c user.name=bench -c user.email=bench@example.com commit -qm tree`)
	f.run(f.workspace, "vrift", "init", "--here")
	f.run(f.workspace, "vrift", "ingest", f.real, virtualTree)
	f.run(f.workspace, "vrift", "run", "git", "-C", virtualTree, "status")
}

// compare runs the timer with the arguments for each tree. Whatever it prints
// before its figure must be output.
func (f fileOperations) compare(title string, t target, args func(tree string) []string, output string) {
	measure := func(tree string, wrapper ...string) func() float64 {
		return func() float64 {
			out := f.run(f.workspace, slices.Concat(wrapper, []string{f.timer}, args(tree))...)
			figure, ok := strings.CutPrefix(out, output)
			require(ok, "%s in %s printed %q", title, tree, out)
			return must(strconv.ParseFloat(strings.TrimSpace(figure), 64))
		}
	}
	settle := func() { f.run(f.workspace, "vrift", "sync") }
	f.compareOften(title,
		contender{name: "plain", before: settle, measure: measure(f.real)},
		contender{name: "vrift", measure: measure(virtualTree, "vrift", "run"), target: t},
	)
}
