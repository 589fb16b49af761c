package history

import (
	"context"
	"fmt"
	"path"
	"strings"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/fork"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/snapshot"
	"github.com/vrift/vrift/internal/vfs/liverun"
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
// unpublished work, confirm is asked first. force skips the question, and
// turns the refusal of a live run into a warning.
func (p *Project) Abort(ctx context.Context, force bool, confirm func(question string) bool) (Aborted, error) {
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
	if summary != "" && !force && !confirm(fmt.Sprintf("%s has unpublished work (%s). Move it to the trash?", p.here.Path, summary)) {
		return Aborted{}, errcode.New(Declined, "nothing was aborted")
	}
	if err := liverun.CheckOthers(p.here.Path); err != nil && !force {
		return Aborted{}, fmt.Errorf("%w, so nothing was aborted; end the run first, or use -f", err)
	} else if err != nil {
		p.notice("warning: %v, and may fail now; `vrift gc` spares its files until it ends", err)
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
	var own fork.Unsaved
	parent, err := p.registry.Get(s.record.ParentID)
	if err == nil {
		own, err = fork.FindUnsaved(ctx, p.store, s.record, parent.Path)
	}
	if err == nil && s.base.Commit == catalog.Root {
		return own.String() // no file is published, but the parent has most of them
	}
	var found []string
	if len(work) > 0 {
		found = append(found, ui.List(work, 5))
	}
	if inGit := (fork.Unsaved{Commits: own.Commits, Worktrees: own.Worktrees}).String(); inGit != "" {
		found = append(found, "in Git, "+inGit)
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
	changes, err := snapshot.Diff(before, now)
	work := append(leftOut(now, snapshot.Secret), leftOut(now, snapshot.Excluded)...)
	if isCheckout(s.record) { // a fork's repositories came from its parent
		for _, at := range leftOut(now, snapshot.Control) {
			if path.Base(at) == ".git" && !now.InBuildDirectory(at) {
				work = append(work, at)
			}
		}
	}
	for _, c := range changes {
		if !now.InBuildDirectory(c.Path) && !before.InBuildDirectory(c.Path) {
			work = append(work, c.Path)
		}
	}
	return work, err
}
