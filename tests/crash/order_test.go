package crash

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// After a power cut, only what was flushed is sure to be there. So each step
// that relies on another must come after that one's flush. These tests check
// that in a trace of the system calls.

const (
	flush       = `f(data)?sync\(\d+<[^>]*`
	objectFlush = flush + `/cas/tmp/`
	objectNamed = `rename.*/cas/tmp/.*/cas/objects/`
	namesFlush  = flush + `/cas/objects/..>`
)

func (b box) trace(command string) []string {
	b.sh(`strace -f -y -qq -o ../trace -e trace=%file,fsync,fdatasync,syncfs,pwrite64 ` + command)
	text, err := os.ReadFile(b.Dir + "/trace")
	if err != nil {
		b.t.Fatal(err)
	}
	return slices.DeleteFunc(strings.Split(string(text), "\n"), func(call string) bool { return strings.Contains(call, "= -1 ") })
}

// inOrder checks that the first call of each step comes after a call of the step before.
func (b box) inOrder(calls []string, steps ...string) {
	b.t.Helper()
	for i, step := range steps[1:] {
		at := slices.IndexFunc(calls, regexp.MustCompile(step).MatchString)
		if at < 0 || !slices.ContainsFunc(calls[:at], regexp.MustCompile(steps[i]).MatchString) {
			b.t.Fatalf("want %s before any %s:\n%s", steps[i], step, strings.Join(calls, "\n"))
		}
	}
}

// flushedAfter checks that the last call of a step is followed by a flush.
func (b box) flushedAfter(calls []string, step, flushed string) {
	b.t.Helper()
	for i, call := range slices.Backward(calls) {
		if regexp.MustCompile(step).MatchString(call) {
			b.inOrder(calls[i:], step, flushed)
			return
		}
	}
	b.t.Fatalf("no %s", step)
}

func TestOrderOfWrites(t *testing.T) {
	b := newBox(t)
	b.withoutDaemon()
	b.sh(`vrift sync; vrift run sh -c 'mkdir /vrift/d; echo f >/vrift/d/f'`)

	calls := b.trace(`vrift sync`)
	const leavesShadow = `rename.*"shadow/d/f"`
	b.inOrder(calls, objectFlush, objectNamed, namesFlush, flush+`/manifest.lmdb>`, leavesShadow)
	b.flushedAfter(calls, leavesShadow, flush+`/shadow/d>`)

	calls = b.trace(`vrift create`)
	const journalWrite = `pwrite64\(\d+<[^>]*/\.new-[^>]*/journal>`
	b.inOrder(calls, objectFlush, objectNamed, namesFlush, journalWrite, flush+`/\.new-[^>]*/journal>`, `rename.*/\.new-\w+", `, flush+`/rift.sqlite>`)

	b.sh(`vrift log`)
	calls = b.trace(`vrift publish -m first`)
	const commit = `pwrite64\(\d+<[^>]*/catalog.db-wal>`
	b.inOrder(calls, objectFlush, objectNamed, namesFlush, commit, flush+`/catalog.db-wal>`, `rename.*/base.json"`)
	b.flushedAfter(calls, commit, flush+`/catalog.db-wal>`)

	// Deleting goes the other way: references first.
	b.sh(`vrift run sh -c 'echo g >/vrift/g; gcc -DN=1 -c a.c'; vrift sync; vrift run rm /vrift/g`)
	calls = b.trace(`vrift gc --max-size 0`)
	const deletion = `unlink.*/cas/objects/`
	b.inOrder(calls, flush+`/work/.vrift/journal>`, deletion)
	b.inOrder(calls, `pwrite64\(\d+<[^>]*/proccache/keys/`, `syncfs`, deletion)
}
