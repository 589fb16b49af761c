package crash

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

// An operation passes its labels when act runs after prepare. Whatever has gone
// wrong then, check must succeed. $N is new for each trial.
type operation struct {
	name                string
	labels              []string
	prepare, act, check string
	tolerant            bool // act succeeds despite an error
}

const (
	fill      = `vrift run sh -c 'mkdir /vrift/$N; seq $N 3000 >/vrift/$N/f; ln /vrift/$N/f /vrift/$N/link; echo $N >/vrift/$N/g; ln /vrift/$N/g /vrift/$N/h'; `
	readsBack = `vrift run sh -ec 'seq $N 3000 | cmp - /vrift/$N/f; cmp /vrift/$N/f /vrift/$N/link; echo $N | cmp - /vrift/$N/g; cmp /vrift/$N/g /vrift/$N/h'; `
	compile   = `vrift run sh -c 'gcc -DN=$N -MD -c a.c -o /vrift/$N.o && gcc -DN=$N -MD -c a.c -o $N.o'; `
	compiled  = `gcc -DN=$N -c a.c -o want.o; cmp want.o $N.o; vrift run cmp want.o /vrift/$N.o; test -z "$(find . -name '.vrift-*')"; `
	fork      = `../.rifts/work/$N`
)

var operations = []operation{
	{
		name: "promote",
		labels: []string{
			"object.write", "object.flushed", "object.named", "promote.stored", "journal.append",
			"manifest.checkpoint", "manifest.checkpointed", "promote.recorded", "promote.aside", "promote.removed",
		},
		prepare: fill, act: `vrift sync`,
		check: readsBack + `vrift sync; test -z "$(find .vrift/shadow -type f)"; ` + readsBack,
	},
	{
		name: "record", labels: []string{"object.write", "object.flushed", "object.named", "record.stored"},
		prepare: `vrift sync`, act: compile, check: compile + compiled, tolerant: true,
	},
	{
		name: "replay", labels: []string{"replay.output", "replay.copied", "journal.append"},
		prepare: compile + `vrift run sh -c 'rm $N.[od] /vrift/$N.[od]'; vrift sync`, act: compile, check: compile + compiled, tolerant: true,
	},
	{
		name: "create", labels: []string{"object.flushed", "create.filled", "create.renamed", "registry.commit"},
		prepare: fill + `vrift sync`, act: `vrift create --name $N`,
		check: readsBack + `vrift gc; test -d ` + fork + ` || vrift create --name $N; test -z "$(find ../.rifts -name '.new-*')"; cd ` + fork + `; ` + readsBack,
	},
	{
		name: "remove", labels: []string{"remove.renamed", "registry.commit"},
		prepare: `vrift create --name $N; cd ` + fork + `; ` + fill + `vrift sync`, act: `vrift remove ` + fork,
		check: `test -d ` + fork + ` || { vrift gc; vrift restore $N; }; cd ` + fork + `; ` + readsBack,
	},
	{
		name: "publish", labels: []string{"object.flushed", "publish.stored", "publish.committed"},
		prepare: fill + `vrift sync`, act: `vrift publish -m $N`,
		check: `vrift gc; vrift rebase; vrift publish --allow-empty -m again; vrift cat main/vrift/$N/g | grep -x $N; ` + readsBack,
	},
	{
		name: "gc", labels: []string{"gc.trash", "registry.commit", "gc.pins", "gc.evict", "gc.sweep"},
		prepare: fill + compile + `vrift sync; vrift remove "$(vrift create)"`, act: `vrift gc --max-size 0`,
		check: `vrift gc --max-size 0; test -z "$(find $VRIFT_HOME/cas/tmp -type f)"; test ! -e ../.rifts/work/.trash; ` + readsBack + compile + compiled,
	},
}

func TestFaultPoints(t *testing.T) {
	build := faultyBuild(t)
	for _, op := range operations {
		t.Run(op.name, func(t *testing.T) {
			t.Parallel()
			b := newFaultyBox(t, build)
			trial := 0
			for _, label := range op.labels {
				for _, action := range []string{"kill", "ENOSPC", "EIO"} {
					trial++
					b.Env = append(b.Env, "N="+strconv.Itoa(trial))
					t.Run(label+"/"+action, func(t *testing.T) { box{b.Sandbox, t}.fail(op, label, action) })
				}
			}
		})
	}
}

func (b box) fail(op operation, label, action string) {
	b.sh(op.prepare)
	file := filepath.Join(b.Bin, "fault")
	b.sh(`echo ` + label + ` ` + action + ` >` + file)
	out, err := b.try(op.act)
	b.t.Logf("%v\n%s", err, out)
	if os.Remove(file) == nil {
		b.t.Fatalf("%s never got to %s", op.act, label)
	}
	cause := map[string]string{"ENOSPC": "no space left", "EIO": "input/output error"}[action]
	if err != nil && !strings.Contains(strings.ToLower(out), cause) {
		b.t.Errorf("the failure does not give its cause, %s", cause)
	}
	if err != nil && op.tolerant && action != "kill" {
		b.t.Error("the build failed for the sake of the cache")
	}
	b.sh(`vrift fsck`)
	b.sh(op.check + `vrift fsck`)
}

func TestEveryFaultPointIsTried(t *testing.T) {
	point := regexp.MustCompile(`fault\.At\("([^"]+)"\)`)
	err := filepath.WalkDir(sandbox.RepoRoot(), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		text, err := os.ReadFile(path)
		for _, m := range point.FindAllSubmatch(text, -1) {
			if !slices.ContainsFunc(operations, func(op operation) bool { return slices.Contains(op.labels, string(m[1])) }) {
				t.Errorf("%s: no operation lists %s", path, m[1])
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestAReleasedBuildHasNoFaultPoints(t *testing.T) {
	b := newBox(t)
	b.sh(`echo promote.stored kill >` + b.Bin + `/fault; vrift run sh -c 'echo x >/vrift/x'; vrift sync; test -e ` + b.Bin + `/fault`)
}
