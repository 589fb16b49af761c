// Package history publishes whole built states of a workspace as commits, and
// checks them out again.
//
// A commit is a commit of the project's catalog that sets one chunk, which
// names two trees in the store. Branches are the catalog's branches. The order
// of writes is objects, then catalog, then the workspace's note of its base.
package history

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/private"
	"github.com/vrift/vrift/internal/store/trust"
	"github.com/vrift/vrift/workspace"
)

// The failures of history.
const (
	InvalidRef       errcode.Code = "invalid_ref"
	NothingToPublish errcode.Code = "nothing_to_publish"
	RebaseRequired   errcode.Code = "rebase_required"
	Conflict         errcode.Code = "conflict"
	ProtectedBranch  errcode.Code = "protected_branch"
	NotOwner         errcode.Code = "not_owner"
	SourceRoot       errcode.Code = "source_root"
	Declined         errcode.Code = "declined"
)

// Project is a project's history, as seen from one of its workspaces.
type Project struct {
	// Notices gathers what the user should be told, a line each.
	Notices []string

	home     home.Home
	store    *cas.Store
	registry registry.Registry
	here     registry.Record // the workspace
	source   registry.Record // its source root
	settings config.History  // the source root's, for what concerns the whole project
	db       *catalog.DB
	book     *buildindex.Book
}

// Open opens the project of a workspace.
func Open(h home.Home, here workspace.Workspace) (*Project, error) {
	p := &Project{home: h, registry: registry.At(h.Dir), here: registry.Record(here)}
	var err error
	if p.source, err = p.registry.Root(p.here); err != nil {
		return nil, err
	}
	if p.store, err = h.Store(); err != nil {
		return nil, err
	}
	settings, err := config.Load(p.source.Path)
	if err != nil {
		return nil, err
	}
	p.settings = settings.History
	if err := p.connect(); err != nil {
		return nil, err
	}
	return p, nil
}

func errSourceGone(root string) error {
	return errcode.New(errcode.NotFound,
		"the project's history is in its source root %s, which is gone or has lost its .rift; run `vrift init` in it, wherever it is now", root)
}

func (p *Project) connect() (err error) {
	if !exists(filepath.Join(p.source.Path, registry.MarkerName)) {
		return errSourceGone(p.source.Path)
	}
	if err := trust.Check(p.source.Path); err != nil {
		return err
	}
	// Only the owner may create the catalog: another user's file would lock the owner out.
	if p.db, err = openCatalog(p.source.Path, func() error { return checkOwner(p.source) }); err != nil {
		return err
	}
	_ = private.Attach(p.source.Path, p.store) // if this fails, the next run reports it
	if p.book, err = buildindex.Open(p.db, p.source.Path, maxRuns(p.settings)); err != nil {
		return errors.Join(err, p.db.Close())
	}
	return nil
}

// Close releases the catalog. It may add to Notices.
func (p *Project) Close() error {
	needed := p.needsProtection()
	if err := errors.Join(p.book.Close(), p.db.Close()); err != nil || !needed {
		return err
	}
	if err := protect(p.source.Path); err != nil {
		p.notice("warning: `git clean -xdf` in %s may delete the project's history: %v", p.source.Path, err)
	}
	return nil
}

func (p *Project) notice(format string, args ...any) {
	p.Notices = append(p.Notices, fmt.Sprintf(format, args...))
}

func describe(ws registry.Record) buildindex.Workspace {
	return buildindex.Workspace{ID: ws.ID, Name: filepath.Base(ws.Path), Path: ws.Path}
}

// checkOwner lets only the user who made a workspace change it. Root is no exception.
func checkOwner(ws registry.Record) error {
	var st unix.Stat_t
	if err := unix.Lstat(filepath.Join(ws.Path, registry.MarkerName), &st); err != nil {
		return fmt.Errorf("the workspace %s: %w", ws.Path, err)
	}
	if int(st.Uid) != os.Geteuid() {
		return errcode.New(NotOwner, "the workspace %s belongs to %s, who alone may use it this way; work in a checkout of your own",
			ws.Path, userName(int(st.Uid)))
	}
	return nil
}

func userName(uid int) string {
	if u, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return u.Username
	}
	return "user " + strconv.Itoa(uid)
}
