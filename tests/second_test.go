package tests

import (
	"bytes"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/tests/internal/sandbox"
)

// A project in testdata/second is a txtar archive. Its script `build` builds it and
// prints all that can be known of the result. In its comment, each line
//
//	misses: SUBJECT
//
// names a command whose result belongs to its checkout. Every other one must hit in
// a second checkout. A line `variable: NAME=VALUE` asks for a further round with that
// variable set in the second checkout, where $HERE is a directory beside it.
type awkward struct {
	*testing.T
	box       *sandbox.Sandbox
	archive   *txtar.Archive
	misses    []string
	variables []string
}

func newAwkward(t *testing.T, file string) *awkward {
	p := &awkward{T: t, box: sandbox.New(t), variables: []string{""}}
	var err error
	p.archive, err = txtar.ParseFile(file)
	p.check(err)
	for line := range strings.SplitSeq(string(p.archive.Comment), "\n") {
		if subject, ok := strings.CutPrefix(line, "misses: "); ok {
			p.misses = append(p.misses, subject)
		} else if variable, ok := strings.CutPrefix(line, "variable: "); ok {
			p.variables = append(p.variables, variable)
		}
	}
	return p
}

func (p *awkward) check(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

// build runs the script in a new checkout at dir, and returns both of its streams.
func (p *awkward) build(dir, variable string, prefix ...string) string {
	p.Helper()
	p.check(os.RemoveAll(filepath.Dir(dir)))
	p.check(os.MkdirAll(dir, 0o777))
	p.check(txtar.Write(p.archive, dir))
	p.box.Run("git", "init", "-q", dir)
	if prefix != nil {
		p.box.Run("vrift", "init", dir)
	}
	argv := append(prefix, "sh", "-e", "build")
	cmd := p.box.Command(argv[0], argv[1:]...)
	cmd.Dir, cmd.Env = dir, append(cmd.Env, "PWD="+dir)
	if variable != "" {
		cmd.Env = append(cmd.Env, strings.ReplaceAll(variable, "$HERE", filepath.Dir(dir)))
	}
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		p.Fatalf("%s: %v\n%s%s", argv, err, &stdout, &stderr)
	}
	return stdout.String() + "-- standard error --\n" + stderr.String()
}

// searchFor fails if a real file below dir holds one of the names.
func (p *awkward) searchFor(dir string, names ...string) {
	p.check(filepath.WalkDir(dir, func(file string, e fs.DirEntry, err error) error {
		if e.Name() == ".vrift" || e.Name() == "incremental" {
			return filepath.SkipDir
		}
		data, _ := os.ReadFile(file)
		for _, name := range names {
			if bytes.Contains(data, []byte(name)) {
				p.Errorf("%s holds %s", file, name)
			}
		}
		return err
	}))
}

// TestSecondCheckout builds each project in a checkout that is then deleted, and in a
// second one with and without vrift.
func TestSecondCheckout(t *testing.T) {
	files, _ := filepath.Glob("testdata/second/*.txt")
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) {
			t.Parallel()
			p := newAwkward(t, file)
			first, second := p.box.Work+"/a/first", p.box.Work+"/another/and a longer one"
			p.build(first, "", "vrift", "run")
			p.searchFor(first, "/vrift-checkout", "/vrift-build")
			p.check(os.RemoveAll(first))
			for round, variable := range p.variables {
				want := p.build(second, variable)
				if got := p.build(second, variable, "vrift", "run"); got != want {
					t.Errorf("with %q, vrift gave:\n%s\nand a plain build:\n%s", variable, got, want)
				}
				p.searchFor(filepath.Dir(second), "/vrift-checkout", "/vrift-build", first)
				p.expectMisses(second, round > 0)
			}
		})
	}
}

func (p *awkward) expectMisses(dir string, orFewer bool) {
	run, err := runlog.Last(dir)
	p.check(err)
	var missed []string
	for _, m := range run.MissesByCost() {
		if missed = append(missed, m.Subject); !slices.Contains(p.misses, m.Subject) {
			p.Errorf("%s missed: %s", m.Name(), m.Why())
		}
	}
	for _, subject := range p.misses {
		if !orFewer && !slices.Contains(missed, subject) {
			p.Errorf("%s hit, although it belongs to its checkout", subject)
		}
	}
}

var coldBuilds = flag.Int("cold-builds", 2, "cold builds in TestEveryColdBuildFillsTheCache")

// Cargo starts a crate's dependents as soon as its metadata is there, and rustc then
// links that file into its incremental state. None of that may spoil an entry.
func TestEveryColdBuildFillsTheCache(t *testing.T) {
	t.Parallel()
	for range *coldBuilds {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			p := newAwkward(t, "testdata/second/pipelined.txt")
			p.build(p.box.Work+"/a/first", "", "vrift", "run")
			p.build(p.box.Work+"/b/second", "", "vrift", "run")
			p.expectMisses(p.box.Work+"/b/second", false)
		})
	}
}
