package agent

import "time"

// budget estimates by how much a remote has delayed a build: the time that
// processes waited for it, less the work that it saved them, shared among those
// that run at once.
type budget struct {
	waiting, peak int
	debt          time.Duration
}

const (
	// fairWait is what any request may take, so that a long cold build goes on
	// asking a healthy remote.
	fairWait = 100 * time.Millisecond
	// maxCredit keeps early hits from paying for a remote that turns slow.
	maxCredit = 10 * time.Second
)

func (b *budget) enter() {
	b.waiting++
	b.peak = max(b.peak, b.waiting)
}

func (b *budget) leave(waited time.Duration) {
	b.waiting--
	b.debt += max(waited-fairWait, 0)
}

func (b *budget) earn(saved time.Duration) {
	b.debt = max(b.debt-saved, -maxCredit*time.Duration(b.peak))
}

func (b *budget) lost() time.Duration { return b.debt / time.Duration(max(b.peak, 1)) }

func (b *budget) forgive() { b.debt = 0 }
