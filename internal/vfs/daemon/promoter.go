package daemon

import (
	"context"
	"errors"
	"io/fs"
	"log"
	"maps"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/state"
)

// maxFailures is how often in a row a workspace may fail, as on a full disk,
// before it is left alone until its next notification.
const maxFailures = 5

// promoter decides when each workspace is promoted. Only notify and report may
// be called concurrently with its other methods.
type promoter struct {
	place place
	pace  pace
	chore func(*cas.Store) error // may be nil
	open  map[string]*openVolume

	mu       sync.Mutex
	jobs     map[string]*job
	promoted uint64
}

// job is a workspace with work left.
type job struct {
	notice   message
	due      time.Time
	pause    time.Duration
	failures int
	renewed  bool // notified since its last attempt began
}

type openVolume struct {
	*state.Volume
	used time.Time
}

func newPromoter(p place, pace pace) *promoter {
	return &promoter{place: p, pace: pace, open: map[string]*openVolume{}, jobs: map[string]*job{}}
}

func (p *promoter) notify(m message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	soon := time.Now().Add(p.pace.settle)
	j := p.jobs[m.root]
	if j == nil {
		j = &job{due: soon}
		p.jobs[m.root] = j
		// Save the notification again: the end of an earlier job may have removed the
		// client's.
		_ = p.place.mark(m)
	}
	if j.due.After(soon) {
		j.due = soon
	}
	j.notice, j.pause, j.renewed = m, p.pace.settle, true
}

func (p *promoter) report() message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return message{op: opReport, workspaces: uint64(len(p.jobs)), promoted: p.promoted}
}

// round attempts the jobs that are due, and reports whether there were any
// jobs at all.
func (p *promoter) round(ctx context.Context) bool {
	p.mu.Lock()
	jobs := slices.Collect(maps.Values(p.jobs))
	p.mu.Unlock()
	for _, j := range jobs {
		if m, due := p.begin(j); due && ctx.Err() == nil {
			result, err := p.promote(m)
			p.end(j, result, err)
		}
		p.closeUnused()
	}
	p.closeUnused()
	return len(jobs) > 0
}

func (p *promoter) begin(j *job) (m message, due bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if due = time.Now().After(j.due); due {
		j.renewed = false
	}
	return j.notice, due
}

func (p *promoter) end(j *job, result state.Promotion, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.promoted += uint64(result.Promoted)
	finished := result.Waiting == 0
	if err == nil {
		j.failures = 0
	} else {
		log.Printf("promote %s: %v", j.notice.root, err)
		j.failures++
		finished = j.failures >= maxFailures
	}
	if finished && !j.renewed {
		delete(p.jobs, j.notice.root)
		p.place.unmark(j.notice.root)
	}
	j.due = time.Now().Add(j.pause)
	j.pause = min(2*j.pause, p.pace.backOff)
}

func (p *promoter) promote(m message) (state.Promotion, error) {
	// A workspace that was moved is notified anew by its next run, and one that
	// is being deleted must not get new files.
	if _, err := os.Stat(state.HotCacheOf(m.root)); err != nil {
		return state.Promotion{}, nil
	}
	// The sender may be more confined than the daemon, so it gets no store made for it.
	if _, err := os.Stat(filepath.Join(m.store, "VERSION")); err != nil {
		return state.Promotion{}, err
	}
	v := p.open[m.root]
	if v != nil && (!v.Current() || v.Store().Root() != m.store) {
		p.closeVolume(m.root)
		v = nil
	}
	if v == nil {
		opened, err := openRescanned(m.root, m.store)
		if err != nil {
			return state.Promotion{}, err
		}
		v = &openVolume{Volume: opened}
		p.open[m.root] = v
	}
	result, err := v.Promote(p.pace.settle)
	if v.used = time.Now(); err == nil && p.chore != nil {
		err = p.chore(v.Store())
	}
	if err != nil {
		p.closeVolume(m.root)
	}
	return result, err
}

func (p *promoter) closeUnused() {
	for root, v := range p.open {
		if time.Since(v.used) > p.pace.linger {
			p.closeVolume(root)
			if len(p.open) == 0 {
				debug.FreeOSMemory()
			}
		}
	}
}

func (p *promoter) close() {
	for root := range p.open {
		p.closeVolume(root)
	}
}

func (p *promoter) closeVolume(root string) {
	if err := p.open[root].Close(); err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Printf("close %s: %v", root, err)
	}
	delete(p.open, root)
}
