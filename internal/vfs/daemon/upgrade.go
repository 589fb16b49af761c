package daemon

import (
	"fmt"
	"os"

	"github.com/vrift/vrift/internal/store/home"
)

// outdated reports whether the daemon runs an executable that is older than
// program. A daemon notices by itself when its own file is replaced, but a new
// release may be installed elsewhere. Only the newer one ever takes over, so two
// installations in use do not take turns.
// Like holder, it is not for the process that has the lock.
func (p place) outdated(program string) bool {
	pid, _ := p.holder()
	running, err := os.Stat(fmt.Sprintf("/proc/%d/exe", pid))
	if err != nil {
		return false
	}
	own, err := os.Stat(program)
	return err == nil && own.ModTime().After(running.ModTime())
}

// superseded reports whether this installation's daemon would take over.
func (p place) superseded() bool {
	program, err := home.Part(home.Daemon)
	return err == nil && p.outdated(program)
}
