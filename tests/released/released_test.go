// Package released opens what earlier releases stored. Each archive in testdata was
// written by make-fixture with one release's programs, and never changes.
package released

import (
	"database/sql"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	_ "modernc.org/sqlite"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/usage"
	"github.com/vrift/vrift/tests/internal/sandbox"
)

// A check is a shell command that starts in the source root, and a regular
// expression for all that it prints. DIR stands for where the fixture lies.
type check struct{ command, want string }

const (
	inFork      = "cd ../.rifts/app/fork && "
	inCrate     = "cd ../crate && "
	inCrateFork = "cd ../.rifts/crate/built && "
)

// stored is what make-fixture left, as far as reading it changes nothing.
var stored = []check{
	{"vrift fsck --json", `.*"clean":true.*`},

	{"vrift list", `DIR/.rifts/app/fork`},
	{inFork + "vrift ancestors", `DIR/app`},

	// The removal of doomed and the rename to after are only in the journal.
	{"vrift run ls /vrift/out", `after link promoted shadowed twin`},
	{"vrift run sh -c 'cd /vrift/out && cat *'", `moved promoted promoted shadowed promoted`},
	{"vrift run stat -c '%a %Y %h' /vrift/out/twin", `755 1234567890 2`},
	{"vrift run readlink /vrift/out/link", `promoted`},
	{inFork + "vrift run sh -c 'cd /vrift/out && cat before doomed forked'", `moved doomed forked`},
	{inFork + "test ! -e deps/lib && vrift run cat deps/lib/code deps/lib/patch", `dependency patched`},

	{"vrift log", `@\w+ .*Second state @\w+ .*First state`},
	{"vrift log topic", `@\w+ [^@]*First state`},
	{"vrift log side", `@\w+ .*Side state @\w+ .*Second state @\w+ .*First state`},
	{"vrift cat topic/notes && vrift cat main/notes", `first second`},
	{"vrift cat main//vrift/out/doomed && vrift cat side/deps/lib/code", `doomed dependency`},
	{inFork + "vrift diff --name-status", `added deps/lib/patch`},
	{"vrift query --json --scope shipped", `.*"count":1\b.*Second state.*`},
	{"vrift query --json --match 'First state'", `.*"count":1\b.*`},
	{"vrift query --json --scope runs --match 'echo patched'", `.*"count":1\b.*`},
}

// storedBy adds to stored what only some fixtures hold.
var storedBy = map[string][]check{
	"0.1.0": {
		{"vrift stats --json", `.*"cache":\{"entries":1,"runs":1,"hits":0,"misses":1,.*`},
	},
	"0.2.0": {
		{"vrift stats --json", `.*"cache":\{"entries":6,"runs":2,"hits":1,"misses":6,.*`},
		{"test ! -e data && vrift run cat data/table", `only stowed`},

		{inCrate + "vrift list", `DIR/.rifts/crate/built`},
		{inCrate + "vrift log", `@\w+ [^@]*Built crate`},
		{inCrate + "vrift query --json --scope runs --match cargo", `.*"count":1\b.*`},
		{inCrate + "target/debug/greet && vrift cat main/target/debug/greet | cmp - target/debug/greet", `hello world`},
		{inCrate + readIntermediates, `!<arch> c"world"`},
		{inCrateFork + "vrift run target/debug/greet", `hello world`},
		{inCrateFork + readIntermediates, `!<arch> c"world"`},
	},
	"0.3.0": {
		{"vrift stats --json", `.*"cache":\{"entries":\d+,"runs":2,"hits":1,.*`},
		{"test ! -e data && vrift run cat data/table", `only stowed`},

		{inCrate + "vrift list", `DIR/.rifts/crate/built`},
		{inCrate + "target/debug/greet && vrift cat main/target/debug/greet | cmp - target/debug/greet", `hello world`},
		{inCrate + readBulk, `!<arch>`},
		{inCrateFork + "target/debug/greet && " + readBulk, `hello world !<arch>`},
	},
}

const readBulk = `test ! -e target/debug/deps/libwords-*.rlib && vrift run sh -c 'head -n1 target/debug/deps/libwords-*.rlib'`

const readIntermediates = `vrift run sh -c 'cd /vrift/cargo &&
	head -n1 $(find . -name "libwords-*.rlib") && cat $(find . -name name.rs)'`

// buildable goes on with the Cargo project. What is compiled again is left open.
var buildable = []check{
	{inCrate + "vrift run cargo build -q --offline && target/debug/greet", `hello world`},
	{inCrateFork + "vrift run cargo build -q --offline && target/debug/greet", `hello world`},
	{inCrateFork + "sed -i s/hello/goodbye/ words/src/lib.rs && vrift run cargo run -q --offline", `goodbye world`},
	{inCrate + "sed -i s/world/moon/ build.rs && vrift run cargo run -q --offline", `hello moon`},
	{inCrate + `cd "$(vrift checkout main)" && vrift run cargo run -q --offline`, `hello world`},
}

// untouched is what the next run or collection replaces.
var untouched = []check{
	{"vrift explain --json", `.*echo shadowed.*`},
	{"vrift list --trash", `.*removed.*`},
	{"vrift restore removed", `DIR/.rifts/app/removed`},
	{"cd ../.rifts/app/removed && vrift run cat deps/lib/code /vrift/out/twin && vrift remove >/dev/null", `dependency promoted`},
}

// usable goes on from the stored state.
var usable = []check{
	{"vrift publish -m 'Third state' >/dev/null && vrift cat main//vrift/out/shadowed", `shadowed`},
	{`cd "$(vrift checkout topic)" && vrift run cat notes /vrift/out/before`, `first moved`},
	{`cd "$(vrift create ../.rifts/app/fork)" && vrift run cat deps/lib/patch`, `patched`},
}

func TestEveryReleaseOpens(t *testing.T) {
	fixtures, _ := filepath.Glob("testdata/*.tar.gz")
	if len(fixtures) == 0 {
		t.Fatal("no fixtures")
	}
	for _, fixture := range fixtures {
		release := strings.TrimSuffix(filepath.Base(fixture), ".tar.gz")
		t.Run(release, func(t *testing.T) { open(t, unpack(t, fixture), release) })
		if os.Geteuid() == 0 {
			t.Run(release+" as a user", func(t *testing.T) {
				s := unpack(t, fixture)
				s.AsUser()
				open(t, s, release)
			})
		}
	}
}

func open(t *testing.T, s *sandbox.Sandbox, release string) {
	if storedBy[release] == nil {
		t.Fatalf("storedBy does not say what the fixture of %s holds", release)
	}
	stored := slices.Concat(storedBy[release], stored)
	expect(t, s, "as unpacked", untouched)
	expect(t, s, "as unpacked", stored)

	// --forget drops the store's own pins, which name directories that unpacking has
	// replaced. All that stays was found through the manifests, catalog and index.
	s.Run("sh", "-c", "cd app && vrift sync && vrift gc --forget")
	expect(t, s, "after gc", stored)
	store, err := cas.Open(s.Home + "/cas")
	if err == nil {
		err = store.Verify(cas.Sum([]byte("only cached\n")))
	}
	if err != nil {
		t.Errorf("after gc, the output of the cache's entry: %v", err)
	}
	expect(t, s, "in use", usable)
	if release != "0.1.0" {
		t.Run("cargo", func(t *testing.T) {
			if out, err := s.Command("sh", "-c", "cargo --version").CombinedOutput(); err != nil {
				t.Skipf("this user cannot run cargo: %v: %s", err, out)
			}
			expect(t, s, "in use", buildable)
		})
	}
}

func expect(t *testing.T, s *sandbox.Sandbox, when string, checks []check) {
	t.Helper()
	for _, c := range checks {
		var stderr strings.Builder
		cmd := s.Command("sh", "-c", "cd app && "+c.command)
		cmd.Stderr = &stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s, %s: %v\n%s%s", when, c.command, err, out, &stderr)
		}
		got := strings.ReplaceAll(strings.Join(strings.Fields(string(out)), " "), s.Work, "DIR")
		if !regexp.MustCompile("^" + c.want + "$").MatchString(got) {
			t.Errorf("%s, %s\n got: %s\nwant: %s", when, c.command, got, c.want)
		}
	}
}

// unpack returns a sandbox whose home and workspaces are the fixture's.
func unpack(t *testing.T, fixture string) *sandbox.Sandbox {
	t.Helper()
	s := sandbox.New(t)
	archive, err := os.Open(fixture)
	if err != nil {
		t.Fatal(err)
	}
	defer archive.Close()
	tar := s.Command("tar", "--no-same-owner", "--same-permissions", "-xzf", "-")
	tar.Stdin = archive
	if out, err := tar.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", tar, err, out)
	}
	s.Run("mv", "home", s.Home)
	// Or the fixture's age would start a collection beside the first checks.
	usage.Reset(s.Home+"/cas", usage.Estimate{Collected: time.Now()})
	if err := repoint(s.Home+"/rift.sqlite", s.Work); err != nil {
		t.Fatal(err)
	}
	// The links to the workspaces' private files name the home by its path, too.
	s.Run("sh", "-ec", `find . -path '*/.vrift/.git' -type l | while read -r link; do
		ln -sfn "$0/cas/private/$(basename "$(readlink "$link")")" "$link"; done`, s.Home)
	return s
}

// repoint makes the registry's paths, and nothing else, those of a fixture in dir.
// vrift would mend a moved workspace itself, but that could hide a row that it had lost.
func repoint(registry, dir string) error {
	db, err := sql.Open("sqlite", registry)
	if err != nil {
		return err
	}
	defer db.Close()
	var root string
	err = db.QueryRow("SELECT path FROM rift WHERE parent_id IS NULL").Scan(&root)
	for _, table := range []string{"rift", "trash", "trash_origin"} {
		if err == nil {
			_, err = db.Exec("UPDATE "+table+" SET path = replace(path, ?, ?)", filepath.Dir(root), dir)
		}
	}
	return err
}
