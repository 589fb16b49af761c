package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/errcode"
	"github.com/vrift/vrift/internal/gitrepo"
	"github.com/vrift/vrift/internal/phrase"
	"github.com/vrift/vrift/internal/registry"
	"github.com/vrift/vrift/internal/unsaved"
	"github.com/vrift/vrift/internal/worktree"
)

const (
	day               = 24 * time.Hour
	defaultExpireDays = 30
)

// Aborted is a workspace that was moved to the trash.
type Aborted struct {
	ID        string `json:"id"`
	Path      string `json:"path"` // where it was
	TrashPath string `json:"trash_path"`
	// Unpublished lists the paths whose only copy may now be in the trash.
	Unpublished []string `json:"unpublished"`
}

// Abort moves the workspace, a checkout or a fork, to the trash. If it holds
// unpublished work, confirm is asked first.
func (p *Project) Abort(ctx context.Context, confirm func(question string) bool) (Aborted, error) {
	if p.here.ParentID == "" {
		return Aborted{}, errcode.New(SourceRoot,
			"%s is the project's source root, whose files abort never touches; run it in a checkout or a fork", p.here.Path)
	}
	s, err := p.enter(p.here)
	if err != nil {
		return Aborted{}, err
	}
	defer s.close()
	if forks, err := p.registry.Children(p.here.ID); err != nil {
		return Aborted{}, err
	} else if len(forks) > 0 {
		return Aborted{}, errcode.New(registry.HasForks,
			"%s has forks, such as %s; abort those first, or remove them all with `vrift remove`", p.here.Path, forks[0].Path)
	}
	work, err := s.unpublished(ctx)
	if err != nil {
		return Aborted{}, fmt.Errorf("%w; `vrift remove` moves a workspace to the trash without reading it", err)
	}
	summary := p.summarize(ctx, s, work)
	if summary != "" && !confirm(fmt.Sprintf("%s has unpublished work (%s). Move it to the trash?", p.here.Path, summary)) {
		return Aborted{}, errcode.New(Declined, "nothing was aborted")
	}
	aborted, err := p.trash(p.here, work)
	if err == nil && summary != "" {
		p.notice("warning: its unpublished work (%s) is now only in the trash; `vrift restore %s` brings it back until the next `vrift gc`",
			summary, p.here.ID)
	}
	return aborted, err
}

// summarize words what only this workspace has, or returns "". It does its
// best, since whatever it misses is still in the trash.
func (p *Project) summarize(ctx context.Context, s *session, work []string) string {
	parent, err := p.registry.Get(s.record.ParentID)
	if err == nil && s.base.Commit == catalog.Root {
		// No file is published, but the parent has most of them.
		if found, err := unsaved.Find(ctx, p.store, s.record, parent.Path); err == nil {
			return strings.Join(found, "; ")
		}
	}
	var found []string
	if len(work) > 0 {
		found = append(found, phrase.List(work, 5))
	}
	if _, notGit := gitrepo.Open(s.Root); err == nil && notGit == nil {
		if refs, _ := gitrepo.Unshared(ctx, s.Root, parent.Path); len(refs) > 0 {
			found = append(found, "Git commits on "+phrase.List(refs, 3))
		}
	}
	return strings.Join(found, "; ")
}

func (p *Project) trash(ws registry.Record, work []string) (Aborted, error) {
	trashed, err := p.registry.Remove(ws.ID, registry.Fork)
	aborted := Aborted{ID: ws.ID, Path: ws.Path, Unpublished: work}
	for _, item := range trashed {
		aborted.TrashPath = item.TrashPath // the workspace itself comes last
	}
	return aborted, err
}

// unpublished returns the paths that hold something that no commit has, apart
// from what a build would make again.
func (s *session) unpublished(ctx context.Context) ([]string, error) {
	before, now, err := s.scan(ctx)
	if err != nil {
		return nil, err
	}
	changes, err := worktree.Diff(before, now)
	work := append(leftOut(now, worktree.Secret), leftOut(now, worktree.Excluded)...)
	if now.LeftOut[".git"] != 0 && isCheckout(s.record) {
		work = append(work, ".git")
	}
	for _, c := range changes {
		if !now.InBuildDirectory(c.Path) && !before.InBuildDirectory(c.Path) {
			work = append(work, c.Path)
		}
	}
	return work, err
}

// Expiry is the result of Expire.
type Expiry struct {
	Trashed []Aborted `json:"trashed"`
	Kept    []string  `json:"kept"` // stale, but with unpublished work, or forks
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
		return Aborted{}, cmp.Or(err, fmt.Errorf("it has unpublished work (%s); publish or abort it", phrase.List(work, 3)))
	}
	markUsed(ws) // or once restored, it would expire again at once
	return p.trash(ws, work)
}

// expireDaily runs Expire, unless that was done in the last day.
func (p *Project) expireDaily(ctx context.Context) {
	stamp := filepath.Join(p.source.Path, registry.StateName, "expired")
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
