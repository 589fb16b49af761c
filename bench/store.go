package main

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

func init() {
	register("store", compareCopies)
	registerOptional("footprint", func(b *bench) {
		measureCheckouts(b)
		measureShim(b)
		measureDaemon(b)
	})
}

func compareCopies(b *bench) {
	source := nodeModules(b)
	var dir string
	b.compare("Copying node_modules; only vrift also makes its copy durable",
		contender{name: "cp -a", run: func() { b.run(b.dir(), "cp", "-a", source, ".") }},
		contender{
			name:   "ingest",
			before: func() { b.newHome(); dir = b.dir(); b.run(dir, "vrift", "init") },
			run:    func() { b.run(dir, "vrift", "ingest", source, "/vrift/modules") },
			target: atMost(1),
		},
		contender{
			name:  "export",
			run:   func() { b.run(dir, "vrift", "export", "/vrift/modules", "copy") },
			check: func() { b.run(dir, "diff", "-r", "--no-dereference", source, "copy") },
		},
	)
}

func measureCheckouts(b *bench) {
	p := fortyCrates(b)
	p.run(p.source, "cargo", "fetch", "--locked")
	plain := &checkout{cargoProject: p}
	plain.renew()
	plain.cargo("build")
	ten := contender{name: "ten under vrift", unit: "MB", target: atMost(1.3), measure: func() float64 {
		b.newHome()
		dirs, own := []string{b.home}, &checkout{cargoProject: p, wrapper: []string{"vrift", "run"}}
		var targets []string
		for range 10 {
			own.renew()
			own.cargo("build")
			own.verify()
			own.settle()
			dirs, targets = append(dirs, own.path), append(targets, own.path+"/target")
		}
		return megabytes(b, dirs...) - megabytes(b, targets...)
	}}
	compareRounds("Disk for built checkouts of the 40-crate project, with the store and without vrift's real target/", 1, []contender{
		{name: "one plain checkout", unit: "MB", measure: func() float64 { return megabytes(b, plain.path) }}, ten,
	})
}

// measureShim reads the private memory of a process that has opened 20,000
// virtual files, and of one that has done the same on plain ones.
func measureShim(b *bench) {
	dir, files := b.dir(), b.dir()
	b.run(files, "bash", "-ec", `for f in {1..20000}; do echo $f >$f; done`)
	b.run(dir, "vrift", "init")
	b.run(dir, "vrift", "ingest", files, "/vrift/files")
	private := func(tree string, wrapper ...string) func() float64 {
		const script = `i=0; while [ $((i += 1)) -le 20000 ]; do read n <$0/$i; [ $n = $i ]; done
			while read name kb unit; do [ $name != Anonymous: ] || echo $kb; done </proc/$$/smaps_rollup`
		return func() float64 {
			return must(strconv.ParseFloat(strings.TrimSpace(b.run(dir, append(wrapper, "sh", "-ec", script, tree)...)), 64)) * 1.024
		}
	}
	oneMore := target{"≤ 1 MB added", func(own, base []float64) bool { return median(own)-median(base) <= 1000 }}
	b.compare("A shell's private memory, after reading 20,000 files",
		contender{name: "plain", unit: "kB", measure: private(files)},
		contender{name: "vrift", unit: "kB", measure: private("/vrift/files", "vrift", "run"), target: oneMore},
	)
}

// measureDaemon fills a virtual tree under `vrift run`, and reads the peak of
// the daemon's memory once it has promoted everything.
func measureDaemon(b *bench) {
	var contenders []contender
	for _, dirs := range []int{50, 500} {
		name := fmt.Sprintf("%d,000 files", dirs)
		contenders = append(contenders, contender{name: name, unit: "MB", against: "-", target: under(150, "150 MB"), measure: func() float64 {
			b.newHome()
			dir := b.dir()
			b.run(dir, "vrift", "run", "bash", "-ec",
				`for d in $(seq $0); do mkdir /vrift/$d; for f in {1..1000}; do echo $d $f >/vrift/$d/$f; done; done`, strconv.Itoa(dirs))
			var daemon struct{ PID, Workspaces, Promoted int }
			for daemon.Workspaces = 1; daemon.Workspaces > 0; time.Sleep(time.Second) {
				check(json.Unmarshal([]byte(b.run(dir, "vrift", "daemon", "start", "--json")), &daemon))
			}
			require(daemon.Promoted == 1000*dirs, "the daemon promoted %d of %s", daemon.Promoted, name)
			peak := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", daemon.PID))))
			return must(strconv.ParseFloat(string(peak[1]), 64)) * 1024 / 1e6
		}})
	}
	compareRounds("The daemon's peak resident memory, mapped files included", 1, contenders)
}
