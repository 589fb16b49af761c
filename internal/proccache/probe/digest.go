package probe

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/observe"
)

// ErrChanged reports that a file changed while it was being looked at.
var ErrChanged = errors.New("changed meanwhile")

const (
	// trustAge is the coarsest granularity of file times in use, FAT's.
	trustAge = 2 * time.Second
	// maxTick is the longest tick of the kernel's clock, with some slack.
	maxTick = 25 * time.Millisecond
	// maxKnown bounds the memory of a run that never ends.
	maxKnown = 1 << 18
)

// Same reports whether a and b describe one file with the same content.
func Same(a, b observe.Info) bool { return identityOf(a) == identityOf(b) && a.Mode == b.Mode }

// unsettled returns how long a write to the file may still leave its identity
// as it is, because the clock that stamps files has not moved on.
func unsettled(info observe.Info) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now)
	age := time.Duration(now.Nano() - info.Ctime)
	switch {
	case age < -trustAge: // from a clock that was wrong
		return 0
	case info.Ctime%int64(time.Second) == 0:
		return trustAge - age
	}
	return 1 - age
}

// Settle waits until any further write to the file changes its identity. It
// reports false if that would take longer than one tick of the clock.
func Settle(info observe.Info) bool {
	for wait := unsettled(info); wait > 0; wait = unsettled(info) {
		if wait > maxTick {
			return false
		}
		time.Sleep(500 * time.Microsecond)
	}
	return true
}

// Digest returns the content of the regular file that info describes.
func (p *Prober) Digest(info observe.Info) (cas.Digest, error) {
	if !info.Digest.IsZero() {
		return info.Digest, nil
	}
	id := identityOf(info)
	p.mu.Lock()
	d, complete := p.known[id]
	p.mu.Unlock()
	if !d.IsZero() {
		return d, nil
	}
	if time.Since(time.Unix(0, info.Ctime)).Abs() < trustAge {
		trusted := complete && unsettled(info) <= 0
		d, err := p.hash(info)
		if err == nil && trusted {
			p.remember(id, d)
		}
		return d, err
	}
	if d, ok := p.memo.get(id); ok {
		p.remember(id, d)
		return d, nil
	}
	// A compiler's libraries take a tenth of a second, and every job wants them.
	shared, err, _ := p.hashing.Do(info.Path+time.Unix(0, info.Ctime).String(), func() (any, error) {
		d, err := p.hash(info)
		if err == nil {
			p.remember(id, d)
			if !info.Virtual {
				p.memo.put(id, d)
			}
		}
		return d, err
	})
	return shared.(cas.Digest), err
}

// Anticipate starts on the digest of a large file, such as a compiler's library,
// so that it is ready when the command that reads the file ends.
func (p *Prober) Anticipate(info observe.Info) {
	const large = 16 << 20
	if info.Size >= large && !info.Virtual && time.Since(time.Unix(0, info.Ctime)) > trustAge {
		p.anticipating.Go(func() { _, _ = p.Digest(info) })
	}
}

func (p *Prober) hash(info observe.Info) (cas.Digest, error) {
	f, err := p.View.Open(info.Path)
	if err != nil {
		return cas.Digest{}, err
	}
	defer f.Close()
	d, _, err := cas.SumFile(f)
	if err == nil && !p.Still(info) {
		err = ErrChanged
	}
	return d, err
}

// Still reports whether the file is as info describes it.
func (p *Prober) Still(info observe.Info) bool {
	now, err := p.Look(info.Path)
	return err == nil && Same(info, now)
}

// Stage adds a finished output to batch, and spares its readers in this run
// from hashing it again.
func (p *Prober) Stage(batch *cas.Batch, info observe.Info) (cas.Digest, error) {
	f, err := p.View.Open(info.Path)
	if err != nil {
		return cas.Digest{}, err
	}
	defer f.Close()
	settled := unsettled(info) <= 0
	d, size, err := batch.AddNewFile(f)
	switch {
	case err != nil:
		return d, err
	case size != info.Size || !p.Still(info):
		return d, ErrChanged
	case settled:
		p.remember(identityOf(info), d)
	default:
		p.Finished(info)
	}
	return d, nil
}

// Finished notes that nothing is writing to a new file any more, so that its
// digest may be remembered for this run as soon as the clock has ticked.
func (p *Prober) Finished(info observe.Info) { p.remember(identityOf(info), cas.Digest{}) }

func (p *Prober) remember(id identity, d cas.Digest) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.known) >= maxKnown {
		clear(p.known)
	}
	p.known[id] = d
}
