package history

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/snapshot"
)

// Status is a workspace against its base.
type Status struct {
	Ref     string            `json:"ref"` // @COMMIT$WORKSPACE
	Branch  string            `json:"branch"`
	Base    string            `json:"base"`
	Head    string            `json:"head"`   // of the branch; empty if that was deleted
	Behind  bool              `json:"behind"` // the branch has moved on, so publishing needs a rebase
	Changes []snapshot.Change `json:"changes"`
	Secrets []string          `json:"secrets"` // the files that publishing leaves out as such
}

// Status compares the workspace with its base.
func (p *Project) Status(ctx context.Context) (Status, error) {
	s, err := p.enterHere()
	if err != nil {
		return Status{}, err
	}
	defer s.close()
	status := Status{Ref: commitRef(s.base.Commit) + "$" + p.here.ID, Branch: s.base.Branch, Base: commitRef(s.base.Commit)}
	head, err := p.head(s.base.Branch)
	if err != nil {
		return status, err
	}
	if head != "" {
		status.Head, status.Behind = commitRef(head), head != s.base.Commit && head != catalog.Root
	}
	before, now, err := s.scan(ctx)
	if err != nil {
		return status, err
	}
	p.noteHidden(now)
	status.Secrets = p.noteSecrets(now)
	status.Changes, err = snapshot.Diff(before, now)
	return status, err
}

func leftOut(t *snapshot.Tree, reason snapshot.Reason) []string {
	found := []string{}
	for path, why := range t.LeftOut {
		if why == reason {
			found = append(found, path)
		}
	}
	slices.Sort(found)
	return found
}

func (p *Project) noteSecrets(t *snapshot.Tree) []string {
	secrets := leftOut(t, snapshot.Secret)
	if len(secrets) > 0 {
		p.notice("left out as secrets: %s (`include` under [history] in .vrift.toml keeps one)", ui.List(secrets, 5))
	}
	return secrets
}

// noteHidden warns of real entries that hide bound files.
func (p *Project) noteHidden(t *snapshot.Tree) {
	if len(t.Hiding) > 0 {
		p.notice("warning: a real directory hides bound files, which still count here but which runs do not see: %s; "+
			"`vrift hydrate --merge PATH` brings the two together", ui.List(t.Hiding, 5))
	}
	if err := snapshot.RefuseBlocked(t.Blocked); err != nil {
		p.notice("warning: %v", err)
	}
}

// scanWhole is scan for a state that is to be committed or merged. It refuses
// one that lacks files which nobody has deleted.
func (p *Project) scanWhole(ctx context.Context, s *session) (before, now *snapshot.Tree, err error) {
	if before, now, err = s.scan(ctx); err == nil {
		err = snapshot.RefuseBlocked(now.Blocked)
	}
	if err == nil {
		p.noteHidden(now)
	}
	return before, now, err
}

// Difference is the changes from one tree to another.
type Difference struct {
	Changes  []snapshot.Change
	from, to *snapshot.Tree
}

// Diff compares two references. With one, it compares that with the workspace,
// and with none, the workspace's base. It keeps only what is at or below paths,
// if any are given.
func (p *Project) Diff(ctx context.Context, refs, paths []string) (d Difference, err error) {
	if len(refs) < 2 {
		s, err := p.enterHere()
		if err != nil {
			return d, err
		}
		d.from, d.to, err = s.scan(ctx)
		if s.close(); err != nil {
			return d, err
		}
		p.noteHidden(d.to)
	}
	for i, side := range []**snapshot.Tree{&d.from, &d.to}[:len(refs)] {
		if *side, err = p.view(ctx, refs[i]); err != nil {
			return d, err
		}
	}
	if d.Changes, err = snapshot.Diff(d.from, d.to); err != nil || len(paths) == 0 {
		return d, err
	}
	prefixes := make([]string, len(paths))
	for i, path := range paths {
		prefixes[i] = p.treePath(path) + "/"
	}
	d.Changes = slices.DeleteFunc(d.Changes, func(c snapshot.Change) bool {
		return !slices.ContainsFunc(prefixes, func(prefix string) bool {
			return strings.HasPrefix(c.Path+"/", prefix) || strings.HasPrefix(c.From+"/", prefix) || prefix == "./" && c.Path[0] != '/'
		})
	})
	return d, nil
}

// Patch returns one change as a unified diff.
func (d Difference) Patch(c snapshot.Change) (string, error) { return snapshot.Patch(d.from, d.to, c) }

// WritePatch writes all changes as a unified diff.
func (d Difference) WritePatch(w io.Writer) error {
	for _, c := range d.Changes {
		patch, err := d.Patch(c)
		if err == nil {
			_, err = io.WriteString(w, patch)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
