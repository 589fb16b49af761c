package differential

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

// A layout is a way to come by a virtual tree.
type layout struct {
	name   string
	run    []string // goes before the interpreter
	real   bool     // a second real tree, to test the test
	bound  bool     // the tree is a binding, not a directory of /vrift
	seenAt string   // where the workspace appears, if not at its own path
}

var (
	control = layout{name: "control", real: true, bound: true}
	layouts = []layout{
		{name: "virtual", run: []string{"vrift", "run"}},
		{name: "binding", run: []string{"vrift", "run"}, bound: true},
		{name: "stable", run: []string{"vrift", "run", "--stable"}, bound: true, seenAt: "/vrift-workspace"},
	}
)

// A testbed is a workspace in which trials run, one at a time or many at once.
type testbed struct {
	t            *testing.T
	box          *sandbox.Sandbox
	layout       layout
	interpreters [processes]string
	trials       atomic.Int32
	daemon       sync.RWMutex // held exclusively to end it
}

func newTestbed(t *testing.T, l layout, asUser bool, interpreters [processes]string) *testbed {
	b := &testbed{t: t, box: sandbox.New(t), layout: l, interpreters: interpreters}
	if asUser {
		b.box.AsUser()
	}
	b.box.Run("mkdir", b.box.Dir+"/real")
	if !l.real {
		b.box.Run("vrift", "run", "true")
	}
	return b
}

func (b *testbed) command(args ...string) error {
	if out, err := b.box.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", args, err, out)
	}
	return nil
}

// fixture fills the trees $1 and $3, and makes the plain directories $2 and $4.
const fixture = `set -e; umask 022; mkdir "$@"
for tree in "$1" "$3"; do
	mkdir -p "$tree/a/b"
	printf '#!/bin/sh\nexit 7\n' | tee "$tree/b" "$tree/a/a" > "$tree/a/b/c"
	chmod 755 "$tree/a/a"
	ln -s a/b "$tree/c"
	find "$tree" -exec touch -h -d @1400000000.5 {} +
done`

// newTrial makes a pair of trees with a few files in them. The virtual tree
// starts as a stored one, whose directories are yet to be loaded.
func (b *testbed) newTrial() (*trial, error) {
	number := b.trials.Add(1)
	root := func(parent, letter string) string {
		path := fmt.Sprint(parent, "/", letter, number)
		return path + strings.Repeat("_", len(b.box.Work)+8-len(path))
	}
	real, work := b.box.Dir+"/real", b.box.Work
	seenAt, treeAt := work, "/vrift"
	if b.layout.seenAt != "" {
		seenAt = b.layout.seenAt
	}
	if b.layout.bound {
		treeAt = seenAt
	}
	t := &trial{
		bed:      b,
		ref:      newReference(newSide(root(real, "V"), root(real, "P"), b.layout.bound)),
		subject:  newSide(root(treeAt, "V"), root(seenAt, "P"), b.layout.bound),
		comparer: comparer{subjectID: map[string]string{}, moved: map[string]bool{}},
	}
	source := filepath.Join(work, filepath.Base(t.subject.tree))
	err := b.command("sh", "-c", fixture, "sh", t.ref.tree, t.ref.plain, source, filepath.Join(work, filepath.Base(t.subject.plain)))
	if err == nil && !b.layout.bound {
		err = b.command("vrift", "ingest", source, t.subject.tree)
	} else if err == nil && !b.layout.real {
		err = b.command("vrift", "stow", source)
	}
	err = errors.Join(err, b.start(t.ref.side, nil), b.start(t.subject, b.layout.run))
	if err != nil {
		t.stop()
		return nil, err
	}
	t.tick()
	return t, nil
}

// start gives each interpreter a run of its own.
func (b *testbed) start(s *side, run []string) (err error) {
	for i, interpreter := range b.interpreters {
		args := append(slices.Clone(run), interpreter)
		if s.workers[i], err = startWorker(b.box.Command(args[0], args[1:]...)); err != nil {
			return err
		}
		if answer := s.do(newStep(i, "chdir $V")); answer != "ok=0" {
			return fmt.Errorf("chdir %s: %s", s.tree, answer)
		}
	}
	return nil
}

func (b *testbed) disturb(how string) error {
	if b.layout.real {
		return nil
	}
	if how == promote {
		b.daemon.RLock()
		defer b.daemon.RUnlock()
		return b.command("vrift", "sync")
	}
	b.daemon.Lock()
	defer b.daemon.Unlock()
	if how == restart {
		return b.command("vrift", "daemon", "stop")
	}
	var status struct{ PID int }
	out, _ := b.box.Command("vrift", "daemon", "status", "--json").Output()
	if err := json.Unmarshal(out, &status); err != nil || status.PID == 0 {
		return err
	}
	return os.NewSyscallError("kill", syscall.Kill(status.PID, syscall.SIGKILL))
}
