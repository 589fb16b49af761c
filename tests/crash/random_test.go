package crash

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

var (
	seed   = flag.Uint64("seed", 1, "seed of the pauses and victims of TestRandomKills")
	kills  = flag.Int("kills", 40, "how many processes TestRandomKills kills")
	rounds = flag.Int("rounds", 12, "how often TestCollectionBesideBuilds builds in each workspace")
)

// build makes virtual files, records and replays. It notes each file in the
// plain directory closed/ once it has closed it.
const build = `
mkdir -p closed /vrift/out
for i in 1 2 3; do
    (
        seq $i $(($1 * 50 + 9)) >/vrift/out/$1-$i
        : >closed/$1-$i
        flock 9 # against what a killed run has left running
        gcc -DN=$(($1 % 5 + i)) -c a.c -o /vrift/$i.o
        cmp /vrift/$i.o $WANT/$(($1 % 5 + i)).o || { test $? != 1 || echo "round $1 made a wrong $i.o" >>wrong; exit 1; }
    ) 9>lock$i &
    jobs="$jobs $!"
done
for job in $jobs; do wait $job; done
`

const verify = `
if test -e wrong; then cat wrong; exit 1; fi
for name in $(ls closed); do
    seq ${name#*-} $((${name%-*} * 50 + 9)) | cmp - /vrift/out/$name
done
`

// twoBuilt returns a sandbox with the built workspaces one/ and two/.
func twoBuilt(t *testing.T) box {
	b := newBox(t)
	b.write("build.sh", build)
	b.write("verify.sh", verify)
	b.Env = append(b.Env, "WANT="+b.Work)
	b.sh(`for n in $(seq 7); do gcc -DN=$n -c a.c -o $n.o; done
		for w in one two; do mkdir $w; cp a.c *.sh $w; (cd $w; vrift run --stable sh -e build.sh 0); done`)
	return b
}

// loop repeats each script, with its count as $N, until stop is set.
func (b box) loop(stop *atomic.Bool, each func(script, out string, err error), scripts ...string) (wait func()) {
	var g sync.WaitGroup
	for _, script := range scripts {
		g.Go(func() {
			for n := 1; !stop.Load(); n++ {
				out, err := b.try(fmt.Sprintf("N=%d; %s", n, script))
				each(script, out, err)
			}
		})
	}
	return g.Wait
}

func TestRandomKills(t *testing.T) {
	b := twoBuilt(t)
	var stop atomic.Bool
	var finished atomic.Int64
	wait := b.loop(&stop, func(_, _ string, err error) {
		if err == nil {
			finished.Add(1)
		}
	},
		`cd one; vrift run --stable sh -e build.sh $N`,
		`cd two; vrift run --stable sh -e build.sh $N; vrift sync`,
		`cd one; vrift remove "$(vrift create)"; vrift rebase --keep mine; vrift publish --allow-empty -m $N`,
		`vrift gc --max-size 20kB; sleep 0.1`)
	random, victims := rand.New(rand.NewPCG(*seed, 2)), map[string]int{}
	for killed := 0; killed < *kills; {
		time.Sleep(time.Duration(random.IntN(150)) * time.Millisecond)
		running := b.processes()
		if pids := slices.Sorted(maps.Keys(running)); len(pids) > 0 {
			if pid := pids[random.IntN(len(pids))]; syscall.Kill(pid, syscall.SIGKILL) == nil {
				killed++
				victims[running[pid]]++
			}
		}
	}
	stop.Store(true)
	wait()
	t.Logf("killed %v; %d scripts finished", victims, finished.Load())
	// A run that mistook a kill for a kernel without seccomp would have made a real /vrift.
	b.sh(`test ! -e /vrift; vrift fsck; vrift gc --max-size 0; vrift fsck
		for w in one two; do (cd $w; vrift run sh -e verify.sh; vrift run --stable sh -e build.sh 9999; vrift sync; vrift run sh -e verify.sh); done`)
}

func TestCollectionBesideBuilds(t *testing.T) {
	b := twoBuilt(t)
	b.sh(`cd one; git init -q; echo modules >.gitignore; printf '[fork]\nbind = ["modules"]\n' >.vrift.toml
		for i in $(seq 20); do mkdir -p modules/$i; echo module $i >modules/$i/f; done; vrift create --name idle`)
	var stop atomic.Bool
	var collections atomic.Int64
	mustSucceed := func(script, out string, err error) {
		if err != nil {
			t.Errorf("%s: %v\n%s", script, err, out)
			stop.Store(true)
		}
	}
	b.sh(`mkdir three four; vrift init four; cd three; git init -q; cp -a ../one/modules ../one/.gitignore ../one/.vrift.toml .; echo own >modules/1/f; vrift init`)
	waitForGC := b.loop(&stop, func(script, out string, err error) {
		collections.Add(1)
		mustSucceed(script, out, err)
	}, `vrift gc --max-size 5kB`)
	// Each of these comes to refer to objects that were garbage a moment before.
	wait := b.loop(&stop, mustSucceed,
		`cd three; fork=$(vrift create); (cd $fork; vrift run diff -r modules $WANT/three/modules); vrift remove $fork`,
		`cd four; echo $N >n; vrift publish -m $N; vrift ingest ../three/modules /vrift/m; vrift run sh -ec 'diff -r /vrift/m ../three/modules; rm -r /vrift/m'`)
	var builds sync.WaitGroup
	for _, w := range []string{"one", "two"} {
		builds.Go(func() {
			for n := 1; n <= *rounds && !stop.Load(); n++ {
				script := fmt.Sprintf(`cd %s; vrift run --stable sh -e build.sh %d; vrift sync; vrift run sh -ec 'cat /vrift/?.o >/dev/null; rm /vrift/?.o'`, w, n)
				out, err := b.try(script)
				mustSucceed(script, out, err)
			}
		})
	}
	builds.Wait()
	stop.Store(true)
	wait()
	waitForGC()
	t.Logf("%d collections\n%s", collections.Load(), b.sh(`vrift stats`))
	b.sh(`vrift fsck; for w in one two .rifts/one/idle; do (cd $w; vrift run sh -e verify.sh); done
		cd .rifts/one/idle; vrift run diff -r modules $WANT/one/modules`)
}
