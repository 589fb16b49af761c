// Command bench measures vrift against the tools it stands in for. Run it as
// `make bench`, with SUITES and ROUNDS to narrow it, and for the suite day also
// PROJECTS and WITH.
//
// Each suite is one file that calls register from init. A suite prepares what
// it needs, then hands contenders to compare. Helpers panic on failure, which
// fails that suite and lets the others go on.
package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"
)

var (
	suites = map[string]func(*bench){}
	usual  []string // the suites that run when none is named
)

func register(name string, run func(*bench)) {
	registerOptional(name, run)
	usual = append(usual, name)
}

// registerOptional adds a suite that runs only when it is named.
func registerOptional(name string, run func(*bench)) { suites[name] = run }

func main() {
	all := slices.Sorted(maps.Keys(suites))
	chosen := flag.String("suites", "", "suites to run, of: "+strings.Join(all, ", "))
	rounds := flag.Int("rounds", 3, "how many turns each contender gets")
	chartFile := flag.String("chart", "", "also draw the timings in this SVG file")
	projects := flag.String("projects", "", "projects of the suite day, of: "+strings.Join(dayProjectNames(), ", "))
	with := flag.String("with", "", "what the suite day runs beside the plain tool, of: "+strings.Join(toolNames(), ", "))
	flag.Parse()
	day := choice{projects: words(*projects), tools: words(*with)}
	if err := day.validate(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	names := words(*chosen)
	if len(names) == 0 {
		names = usual
	}
	if *rounds < 1 || slices.ContainsFunc(names, func(name string) bool { return suites[name] == nil }) {
		fmt.Fprintf(os.Stderr, "bench: ROUNDS must be at least 1, and SUITES among: %s\n", strings.Join(all, ", "))
		os.Exit(2)
	}
	repo := must(os.Getwd())
	bin := filepath.Join(repo, "bin")
	if _, err := os.Stat(filepath.Join(bin, "vrift")); err != nil {
		fmt.Fprintln(os.Stderr, "bench: no bin/vrift here; run `make bench` in the root of the source tree")
		os.Exit(2)
	}
	check(os.Setenv("PATH", bin+":"+os.Getenv("PATH")))

	fmt.Printf("%d processors, %s. Figures are medians, with the range in brackets.\n", runtime.NumCPU(), runtime.GOARCH)
	status := 0
	var timings []outcome
	for _, name := range names {
		start, b := time.Now(), &bench{repo: repo, rounds: *rounds, choice: day}
		if err := runSuite(suites[name], b); err != nil {
			fmt.Printf("\nFAILED: suite %s: %v\n", name, err)
			status = 1
		}
		fmt.Fprintf(os.Stderr, "\nsuite %s took %v\n", name, time.Since(start).Round(time.Second))
		timings = append(timings, b.timings...)
	}
	if *chartFile != "" {
		check(os.WriteFile(*chartFile, []byte(chart(timings)), 0o644))
	}
	os.Exit(status)
}

func words(list string) []string { return strings.Fields(strings.ReplaceAll(list, ",", " ")) }

func runSuite(run func(*bench), b *bench) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r.error
		default:
			panic(r)
		}
	}()
	b.scratch = must(os.MkdirTemp("", "vrift-bench-"))
	defer b.cleanUp()
	b.newHome()
	run(b)
	return nil
}

type failure struct{ error }

// check fails the suite if err is not nil.
func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

// must returns v, or fails the suite.
func must[T any](v T, err error) T {
	check(err)
	return v
}

// require fails the suite unless ok.
func require(ok bool, format string, args ...any) {
	if !ok {
		check(fmt.Errorf(format, args...))
	}
}
