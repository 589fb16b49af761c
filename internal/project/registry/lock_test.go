package registry

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
)

// A race between writers seldom shows a missing lock, since SQLite makes them take turns
// too. But readers bypass SQLite's locks, and it does not guard markers and renames.
func TestLockKeepsReadersAndWritersApart(t *testing.T) {
	r := At(t.TempDir())
	expect := func(who string, how int, admitted bool) {
		lock, err := r.lock(lockName, how|unix.LOCK_NB)
		if err == nil {
			filelock.Close(lock)
		} else if !errors.Is(err, unix.EWOULDBLOCK) {
			t.Error(err)
		}
		if (err == nil) != admitted {
			t.Errorf("%s: got %v, want admitted=%v", who, err, admitted)
		}
	}
	err := errors.Join(r.update(func(*txn) error {
		expect("a reader during a change", unix.LOCK_SH, false)
		return nil
	}), r.view(func(*txn) error {
		expect("a writer during a read", unix.LOCK_EX, false)
		expect("a second reader", unix.LOCK_SH, true)
		return nil
	}))
	if err != nil {
		t.Fatal(err)
	}
}
