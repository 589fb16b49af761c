package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/vfs/liverun"
)

const (
	day               = 24 * time.Hour
	defaultExpireDays = 30
)

// Expiry is the result of Expire.
type Expiry struct {
	Trashed []Aborted `json:"trashed"`
	Kept    []string  `json:"kept"` // stale, but with unpublished work, forks or a live run
}

func markUsed(ws registry.Record) { _ = os.Chtimes(checkoutPath(ws.Path), time.Time{}, time.Now()) }

// lastUse is the time of a checkout's last history command or run. Any other
// workspace is always in use.
func lastUse(ws registry.Record) time.Time {
	info, err := os.Stat(checkoutPath(ws.Path))
	if err != nil {
		return time.Now()
	}
	return info.ModTime()
}

// Expire moves to the trash the user's checkouts that have not been used for
// the configured time, and that hold nothing unpublished.
func (p *Project) Expire(ctx context.Context) (Expiry, error) {
	result, days := Expiry{Trashed: []Aborted{}, Kept: []string{}}, defaultExpireDays
	if p.settings.ExpireDays != nil {
		days = int(*p.settings.ExpireDays)
	}
	all, err := p.registry.Children(p.source.ID)
	for _, ws := range all {
		if days == 0 || ws.ID == p.here.ID || time.Since(lastUse(ws)) < time.Duration(days)*day || checkOwner(ws) != nil {
			continue
		}
		if aborted, why := p.expire(ctx, ws); why != nil {
			result.Kept = append(result.Kept, ws.Path)
			p.notice("kept the stale checkout %s: %v", ws.Path, why)
		} else {
			result.Trashed = append(result.Trashed, aborted)
			p.notice("moved %s to the trash, as it was unused for %d days; `vrift restore %s` brings it back", ws.Path, days, ws.ID)
		}
	}
	return result, err
}

func (p *Project) expire(ctx context.Context, ws registry.Record) (Aborted, error) {
	s, err := p.enter(ws)
	if err != nil {
		return Aborted{}, err
	}
	defer s.close()
	if forks, err := p.registry.Children(ws.ID); err != nil || len(forks) > 0 {
		return Aborted{}, cmp.Or(err, errors.New("it has forks"))
	}
	work, err := s.unpublished(ctx)
	if err != nil || len(work) > 0 {
		return Aborted{}, cmp.Or(err, fmt.Errorf("it has unpublished work (%s); publish or abort it", ui.List(work, 3)))
	}
	if err := liverun.Check(ws.Path); err != nil {
		return Aborted{}, err
	}
	markUsed(ws) // or once restored, it would expire again at once
	return p.trash(ws, work)
}

// expireDaily runs Expire, unless that was done in the last day.
func (p *Project) expireDaily(ctx context.Context) {
	stamp := statePath(p.source.Path, "expired")
	if info, err := os.Stat(stamp); err == nil && time.Since(info.ModTime()).Abs() < day {
		return
	}
	err := os.WriteFile(stamp, nil, 0o600)
	if err == nil {
		_, err = p.Expire(ctx)
	}
	if err != nil {
		p.notice("warning: stale checkouts were not expired: %v", err)
	}
}
