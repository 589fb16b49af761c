package daemon

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/state"
)

var quickPace = pace{settle: 20 * time.Millisecond, backOff: 80 * time.Millisecond, linger: 50 * time.Millisecond, idle: time.Minute}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for range 6 {
		if poll(done) {
			return
		}
	}
	t.Fatal("gave up waiting until " + what)
}

// fixture is a home with a very long path, and a workspace.
type fixture struct {
	*testing.T
	home  home.Home
	place place
	root  string
}

func newFixture(t *testing.T) fixture {
	t.Setenv("VRIFT_CAS_ROOT", "")
	h, err := home.At(t.TempDir() + strings.Repeat("/"+strings.Repeat("long", 50), 10))
	must(t, err)
	f := fixture{t, h, placeOf(h), t.TempDir()}
	_, err = Sync(t.Context(), h, f.root)
	must(t, errors.Join(err, f.place.create()))
	return f
}

// start runs the daemon in this process, and returns a test of whether it has left.
func (f fixture) start(pace pace) (left func() bool) {
	ctx, stop := context.WithCancel(context.Background())
	ended, end := context.WithCancelCause(context.Background())
	go func() { end(serve(ctx, f.place, pace, func() {}, nil)) }()
	f.Cleanup(func() {
		stop()
		if <-ended.Done(); !errors.Is(context.Cause(ended), context.Canceled) {
			f.Error(context.Cause(ended))
		}
	})
	left = func() bool { return ended.Err() != nil }
	eventually(f.T, "it listens", func() bool { return f.place.tell(message{op: opPing}) == nil || left() })
	return left
}

func (f fixture) shadow(name string) string { return filepath.Join(f.root, state.Dir, "shadow", name) }

func (f fixture) write(name string) { must(f.T, os.WriteFile(f.shadow(name), []byte(name), 0o644)) }

func (f fixture) awaitPromotion(name string) {
	f.Helper()
	store, err := f.home.Store()
	must(f.T, err)
	eventually(f.T, name+" is promoted", func() bool {
		return unix.Access(f.shadow(name), unix.F_OK) != nil && store.Verify(cas.Sum([]byte(name))) == nil
	})
}

func (f fixture) awaitNoWork() {
	f.Helper()
	eventually(f.T, "no work is left", func() bool { return len(f.place.marked()) == 0 })
}

func TestOpenFileIsPromotedOnceClosed(t *testing.T) {
	f := newFixture(t)
	f.start(quickPace)
	f.write("idle")
	f.write("busy")
	busy, err := os.Open(f.shadow("busy"))
	must(t, errors.Join(err, Notify(f.home, f.root)))
	f.awaitPromotion("idle")
	if result, err := Sync(t.Context(), f.home, f.root); err != nil || result.Waiting != 1 {
		t.Fatalf("Sync gave %+v, %v, want one file waiting", result, err)
	}
	must(t, busy.Close())
	f.awaitPromotion("busy")
	f.awaitNoWork()

	eventually(t, "the volume is closed", func() bool {
		fds, _ := filepath.Glob("/proc/self/fd/*")
		for _, fd := range fds {
			if target, _ := os.Readlink(fd); strings.HasPrefix(target, f.root) {
				return false
			}
		}
		return true
	})
}

func TestMarkedWorkIsDoneBeforeAnIdleExit(t *testing.T) {
	f := newFixture(t)
	f.write("left over")
	must(t, f.place.mark(message{op: opNotify, root: f.root, store: f.home.CASRoot}))
	must(t, os.WriteFile(f.place.pending()+"/torn", []byte(magic), 0o600))
	brief := quickPace
	brief.idle = 50 * time.Millisecond
	eventually(t, "it exits", f.start(brief))
	f.awaitPromotion("left over")
	f.awaitNoWork()
}

func TestVolumeThatIsMovedOrDeleted(t *testing.T) {
	f := newFixture(t)
	f.start(quickPace)
	f.write("moved")
	f.write("idle")
	busy, err := os.Open(f.shadow("moved"))
	must(t, errors.Join(err, Notify(f.home, f.root)))
	f.awaitPromotion("idle") // so the daemon has the volume open, and work left in it

	former := f.root
	f.root = t.TempDir()
	must(t, errors.Join(os.Rename(former+"/.vrift", f.root+"/.vrift"), busy.Close()))
	f.awaitNoWork()
	must(t, Notify(f.home, f.root))
	f.awaitPromotion("moved")
	f.awaitNoWork()

	must(t, errors.Join(os.RemoveAll(f.root+"/.vrift"), Notify(f.home, f.root)))
	f.awaitNoWork()
	for _, root := range []string{former, f.root} {
		if left, _ := os.ReadDir(root); len(left) > 0 {
			t.Errorf("the daemon brought back %v", left)
		}
	}
}

func TestBadClientsDoNoHarm(t *testing.T) {
	f := newFixture(t)
	left := f.start(quickPace)
	silent, err := f.place.dial()
	must(t, err)
	defer silent.Close()
	send := func(data string) {
		c, err := f.place.dial()
		must(t, err)
		defer c.Close()
		_, err = io.WriteString(c, data)
		must(t, err)
		if _, err := c.receive(); !errors.Is(err, io.EOF) {
			t.Errorf("%.20q: got %v, want the connection closed", data, err)
		}
	}
	send("nonsense")
	send(magic + "\x01\x01" + strings.Repeat("x", 3*maxMessage))
	_, err = f.place.ping()
	must(t, err)

	send(magic + "\x02")
	eventually(t, "it makes way for a newer release", left)
}

func TestAnotherUsersPeerIsRefused(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|socketFlags, 0)
	must(t, err)
	defer unix.Close(pair[1])
	if _, err := newConn(pair[0], os.Geteuid()+1); err == nil || !strings.Contains(err.Error(), "VRIFT_HOME of their own") {
		t.Errorf("got %v", err)
	}
}
