package main

import (
	"os"
	"strconv"
	"strings"
)

// The scaling suite gives vrift some work and ten times that work. Neither
// time nor memory should grow more than tenfold.
func init() {
	registerOptional("scaling", func(b *bench) {
		scale(b, "files, written and promoted", 3000, `
			for ((i = 0; i < $0; i++)); do echo $i >/vrift/$i; done
			vrift sync >/dev/null
			ls /vrift`)
		scale(b, "processes in one run", 300, `
			echo x >/vrift/x
			for ((i = 0; i < $0; i++)); do cat /vrift/x; done`)
		scale(b, "workspaces, forked and run in", 10, `
			echo x >/vrift/x
			for ((i = 0; i < $0; i++)); do (cd "$(vrift create)"; vrift run cat /vrift/x); done`)
	})
}

// scale runs under vrift a script that does $0 units of work, and prints a line
// for each.
func scale(b *bench, title string, units int, script string) {
	// The script's parent is the supervisor.
	const notePeak = "\nread -r _ peak _ < <(grep VmHWM /proc/$PPID/status); echo -n $peak >peak"
	var times, memory []contender
	for _, n := range []int{units, 10 * units} {
		var dir, out string
		var peaks []float64
		times = append(times, contender{
			name:   strconv.Itoa(n),
			before: func() { b.newHome(); dir = b.dir(); b.run(dir, "vrift", "init") },
			run:    func() { out = b.run(dir, "vrift", "run", "bash", "-ec", script+notePeak, strconv.Itoa(n)) },
			check: func() {
				require(strings.Count(out, "\n") == n, "%d %s printed %d lines", n, title, strings.Count(out, "\n"))
				peaks = append(peaks, must(strconv.ParseFloat(string(must(os.ReadFile(dir+"/peak"))), 64))*1024/1e6)
			},
		})
		memory = append(memory, contender{name: strconv.Itoa(n), unit: "MB", measure: func() float64 { return median(peaks) }})
	}
	b.compare("Time, by the number of "+title, times[0], times[1].wanting(atMost(10)))
	compareRounds("The supervisor's peak memory, likewise", 1, []contender{memory[0], memory[1].wanting(atMost(10))})
}
