package probe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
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

// Digest returns what stands for the content of the regular file that info describes.
// Within the Prober's names, a binary file counts as its stored twin. Text that holds
// a true path counts together with that path, since it may lead to other files.
func (p *Prober) Digest(info observe.Info) (cas.Digest, error) {
	if !info.Digest.IsZero() {
		return info.Digest, nil
	} else if !p.names.Holds(info.Path) {
		return p.recall(info, 0, cas.Sum)
	}
	return p.recall(info, p.salt, func(data []byte) cas.Digest {
		text := portable.IsText(data)
		if !text && p.twins {
			p.names.Restore(data)
		}
		d := cas.Sum(data)
		if text && p.names.FoundIn(data) {
			d = cas.Sum(fmt.Append(slices.Clone(d[:]), p.names))
		}
		return d
	})
}

// saltOf returns a number that keeps apart the different digests and answers that are
// remembered for one file.
func saltOf(purpose string) uint64 {
	sum := cas.Sum([]byte(purpose))
	return binary.LittleEndian.Uint64(sum[:])
}

func salted(info observe.Info, salt uint64) identity {
	id := identityOf(info)
	id.dev ^= salt
	return id
}

// recall returns what compute makes of a file's content, from memory if it can.
func (p *Prober) recall(info observe.Info, salt uint64, compute func(data []byte) cas.Digest) (cas.Digest, error) {
	id := salted(info, salt)
	p.mu.Lock()
	d := p.known[id]
	_, complete := p.known[salted(info, finishedSalt)]
	p.mu.Unlock()
	if !d.IsZero() {
		return d, nil
	}
	if time.Since(time.Unix(0, info.Ctime)).Abs() < trustAge {
		trusted := complete && unsettled(info) <= 0
		d, err := p.read(info, compute)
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
	shared, err, _ := p.hashing.Do(fmt.Sprint(id), func() (any, error) {
		d, err := p.read(info, compute)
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

func (p *Prober) read(info observe.Info, compute func(data []byte) cas.Digest) (d cas.Digest, err error) {
	f, err := p.View.Open(info.Path)
	if err != nil {
		return d, err
	}
	defer f.Close()
	err = portable.With(f, func(data []byte) error {
		d = compute(data)
		return nil
	})
	if errors.Is(err, portable.ErrTruncated) || err == nil && !p.Still(info) {
		err = ErrChanged
	}
	return d, err
}

// Still reports whether the file is as info describes it.
func (p *Prober) Still(info observe.Info) bool {
	now, err := p.Look(info.Path)
	return err == nil && Same(info, now)
}

// Wrote notes the stored twin of a binary output, and whether delivery has changed the
// file. That spares its readers in this run from hashing it again.
func (p *Prober) Wrote(info observe.Info, twin cas.Digest, delivered bool) {
	if p.Finished(info); unsettled(info) > 0 || !p.names.Holds(info.Path) {
		return
	}
	p.remember(salted(info, p.salt), twin)
	if delivered {
		p.remember(salted(info, saltOf(p.deliveredQuestion())), yes)
	}
}

const finishedSalt = 1 << 63

// Finished notes that nothing is writing to a new file any more, so that its
// digest may be remembered for this run as soon as the clock has ticked.
func (p *Prober) Finished(info observe.Info) { p.remember(salted(info, finishedSalt), yes) }

func (p *Prober) remember(id identity, d cas.Digest) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.known) >= maxKnown {
		clear(p.known)
	}
	p.known[id] = d
}
