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

func init() {
	register("fork", func(b *bench) {
		forkForReal(b, "the file system of TMPDIR", b.dir(), "-a", 0.7)
		forkOnXFS(b)
		forkNodeProject(b)
		forkCargoProject(b)
	})
}

// nodeModules returns a node_modules directory of over 50,000 files. It is a
// fixture: copy it before changing or linking it.
func nodeModules(b *bench) string {
	return filepath.Join(b.fixture("node-modules-1", func(dir string) {
		check(os.WriteFile(filepath.Join(dir, "package.json"), []byte("{}\n"), 0o644))
		b.run(dir, "npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "typescript@5", "eslint@9", "webpack@5",
			"jest@29", "esbuild@0.25", "lodash@4", "date-fns@4", "rxjs@7", "@mui/icons-material@7")
	}), "node_modules")
}

// gitProject makes dir's files a repository with one commit, and a workspace.
func gitProject(b *bench, dir, ignored string) {
	check(os.WriteFile(filepath.Join(dir, ".gitignore"), []byte(ignored+"\n"), 0o644))
	b.run(dir, "sh", "-ec", "git init -q; git add -A; git -c user.name=bench -c user.email=bench@example.com commit -qm start")
	b.run(dir, "vrift", "init")
}

func forkOf(b *bench, dir string, flags ...string) string {
	return strings.TrimSpace(b.run(dir, append([]string{"vrift", "create"}, flags...)...))
}

// nodeProject makes a workspace whose index.js prints 3, and counts the files of its node_modules.
func nodeProject(b *bench, project string) (files int) {
	check(os.WriteFile(filepath.Join(project, "index.js"), []byte(`console.log(require("lodash").sum([1, 2]))`), 0o644))
	gitProject(b, project, "/node_modules/")
	b.run(project, "cp", "-a", nodeModules(b), ".")
	return strings.Count(b.run(project, "find", "node_modules", "-type", "f"), "\n")
}

// forkForReal sets a fork below dir against cp with those flags.
func forkForReal(b *bench, where, dir, flags string, share float64) {
	project := must(os.MkdirTemp(dir, ""))
	files := nodeProject(b, project)
	var last string
	b.compare(fmt.Sprintf("Forking %d files, on %s", files, where),
		contender{name: "cp " + flags, run: func() {
			b.run(project, slices.Concat([]string{"cp"}, strings.Fields(flags), []string{".", must(os.MkdirTemp(dir, ""))})...)
		}},
		contender{name: "vrift create", target: atMost(share), run: func() { last = forkOf(b, project) }, check: func() {
			got := b.run(last, "node", "index.js")
			require(got == "3\n", "index.js printed %q in the fork", got)
		}})
}

func forkOnXFS(b *bench) {
	dir, image := b.dir(), b.dir()+"/image"
	if b.command(dir, "sh", "-ec", `truncate -s 4G "$0"; /sbin/mkfs.xfs -q "$0"; mount -o loop "$0" "$1"`, image, dir).Run() != nil {
		fmt.Println("\nForks on XFS are left out: mounting one needs root, xfsprogs and a loop device.")
		return
	}
	defer b.run(b.scratch, "umount", "--lazy", dir)
	forkForReal(b, "XFS", dir, "-a --reflink", 1)
}

func forkNodeProject(b *bench) {
	// Linking moves the ctime of every file, so cp has a project of its own.
	project, twin := b.dir(), b.dir()
	files := nodeProject(b, project)
	b.run(twin, "cp", "-a", project+"/.", ".")
	time.Sleep(2 * time.Second) // younger files are read again by every fork

	var last string
	forking := func(name string, from *string) contender {
		return contender{name: name, run: func() { last = forkOf(b, *from, "--virtual") }, check: func() {
			got := b.run(last, "vrift", "run", "node", "index.js")
			require(got == "3\n", "index.js printed %q in the fork", got)
		}}
	}
	copying := func(flags string) contender {
		return contender{name: "cp " + flags, run: func() { b.run(twin, "cp", flags, ".", b.dir()) }}
	}
	first := forking("first fork", &project).wanting(atMost(1))
	first.before = func() {
		b.newHome()
		b.run(project, "sh", "-ec", "rm -r .rift .vrift || true; vrift init")
	}
	b.compare(fmt.Sprintf("Virtual forks, node_modules of %d files", files), copying("-a"), first)

	child, tenfold := forkOf(b, project, "--virtual"), forkOf(b, project, "--virtual")
	for i := range 9 {
		// A file of its own keeps each copy from being the same tree.
		copyPath := fmt.Sprintf("/vrift/copy%d", i)
		b.run(tenfold, "vrift", "ingest", nodeModules(b), copyPath)
		b.run(tenfold, "vrift", "run", "sh", "-c", `echo "$0" > "$0/name"`, copyPath)
	}
	tenfold = forkOf(b, tenfold, "--virtual")
	b.compare("Forking again", copying("-al"),
		forking("later fork", &project).wanting(timesAsFast(8)),
		forking("fork of a fork", &child).wanting(atMost(0.05)),
	)
	quick := func(name, from string) contender {
		return contender{name: name, run: func() { forkOf(b, from, "--virtual") }}
	}
	b.compareOften("Forking a fork",
		quick("as it is", child),
		quick("ten times the virtual files", tenfold).wanting(addsAtMost(2*time.Millisecond)),
	)
}

func forkCargoProject(b *bench) {
	b.newHome()
	project := b.clone(filepath.Join(b.repo, "bench/testdata/forty"))
	gitProject(b, project, "/target/")
	b.run(project, "cargo", "fetch", "--locked")
	b.run(project, "vrift", "run", "cargo", "build", "--frozen")
	b.run(project, "vrift", "sync")
	storage := filepath.Join(filepath.Dir(project), ".rifts", filepath.Base(project))
	check(os.MkdirAll(storage, 0o755))
	size := megabytes(b, project, b.home)

	var last string
	b.compare("Ten forks of the built 40-crate project",
		contender{name: "the project and its store", unit: "MB", measure: func() float64 { return size }},
		contender{name: "added by the forks", unit: "MB", measure: func() float64 {
			before := megabytes(b, project, b.home, storage)
			for range 10 {
				last = forkOf(b, project)
			}
			return megabytes(b, project, b.home, storage) - before
		}},
		contender{name: "compiled by a fork's first build", unit: "crates", against: "-", target: under(1, "1"), measure: func() float64 {
			log := b.run(last, "sh", "-c", "vrift run cargo build --frozen 2>&1")
			b.run(last, "target/debug/forty", "--pattern", "a", "a")
			return float64(strings.Count(log, "Compiling "))
		}},
	)
}

// megabytes returns the disk space of dirs, counting a linked file once.
func megabytes(b *bench, dirs ...string) float64 {
	fields := strings.Fields(b.run(b.scratch, append([]string{"du", "-scB1"}, dirs...)...))
	return must(strconv.ParseFloat(fields[len(fields)-2], 64)) / 1e6
}
