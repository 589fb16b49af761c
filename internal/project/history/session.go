package history

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/snapshot"
	"github.com/vrift/vrift/internal/vfs/state"
)

// session is a workspace, held against other history commands.
type session struct {
	snapshot.Workspace
	record registry.Record
	base   base
	lock   *os.File
}

// enter opens a workspace. Even reading its state writes to its .vrift, so it
// must be the user's own.
func (p *Project) enter(ws registry.Record) (*session, error) {
	if err := checkOwner(ws); err != nil {
		return nil, err
	}
	settings, err := config.Load(ws.Path)
	if err != nil {
		return nil, err
	}
	var control []string
	for _, dir := range []string{p.home.Dir, p.home.CASRoot} {
		if rel, err := filepath.Rel(ws.Path, dir); err == nil && filepath.IsLocal(rel) {
			control = append(control, rel)
		}
	}
	s := &session{Workspace: snapshot.Workspace{Root: ws.Path, Store: p.store}, record: ws}
	if s.Rules, err = snapshot.NewRules(settings.History, control); err != nil {
		return nil, err
	}
	if s.Volume, err = state.Open(ws.Path, p.store); err != nil {
		return nil, err
	}
	s.lock, err = filelock.Open(statePath(ws.Path, "history.lock"), os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, unix.LOCK_EX)
	if err == nil {
		s.base, err = p.baseOf(ws)
		_ = p.store.Retain(nil, s.base.State.trees()) // fails only where nothing could be stored either
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// enterHere is enter for the user's own use of a workspace, which puts off its expiry.
func (p *Project) enterHere() (*session, error) {
	s, err := p.enter(p.here)
	if err != nil {
		return nil, err
	}
	if markUsed(p.here); s.base.lost != "" {
		p.notice("warning: the history in %s does not have this workspace's base @%s, so every file counts as new; "+
			"if it was deleted, `vrift pull` brings back what was pushed", p.source.Path, s.base.lost)
	}
	return s, nil
}

func (s *session) close() {
	_ = s.Volume.Close()
	_ = s.lock.Close()
}
