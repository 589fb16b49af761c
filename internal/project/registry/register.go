package registry

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"syscall"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/trust"
)

// Outcome says what Register had to do.
type Outcome string

// The outcomes of Register.
const (
	Unchanged   Outcome = "unchanged"   // marker and registry agreed
	Initialized Outcome = "initialized" // a new source root
	Restored    Outcome = "restored"    // the marker was missing
	Moved       Outcome = "moved"       // the row now has the new path
	Copied      Outcome = "copied"      // a copy became a source root with an identity of its own
	Adopted     Outcome = "adopted"     // the registry did not know the marker
)

// Registration is the result of Register.
type Registration struct {
	Record
	Outcome Outcome
	Former  string // where a moved or copied workspace came from
}

// RegisterOptions selects the directory that Register acts on.
type RegisterOptions struct {
	Dir string // absolute and free of symlinks
	// Fallback becomes the workspace if nothing at or above Dir is managed.
	// If it is empty, only Dir itself is considered.
	Fallback string
	// TakeOver allows adopting a marker that belongs to another user.
	TakeOver bool
}

// Register makes a directory's marker and row agree, creating what is missing.
func (r Registry) Register(o RegisterOptions) (reg Registration, err error) {
	err = r.update(func(t *txn) error {
		s, err := t.examine(o.Dir)
		if o.Fallback != "" {
			s, err = r.nearest(t, o.Dir, o.Fallback)
		}
		if err != nil {
			return err
		}
		if err := trust.Check(s.dir); err != nil {
			return err
		}
		if s.marker.foreign && !o.TakeOver && s.problem() != nil {
			return fmt.Errorf("%w (it belongs to another user; `vrift init --here` makes a separate workspace below it)", s.problem())
		}
		reg, err = t.register(s)
		return err
	})
	return reg, err
}

func (t *txn) register(s site) (Registration, error) {
	switch {
	case s.problem() == nil:
		return Registration{Record: s.byID, Outcome: Unchanged}, nil
	case s.byPath.ID != "":
		return Registration{Record: s.byPath, Outcome: Restored}, writeMarker(s.byPath)
	case s.marker.id == "":
		return t.newRoot(s.dir, Initialized, "")
	case s.byID.ID != "":
		return t.movedOrCopied(s)
	case s.trashed.TrashPath == s.dir:
		return Registration{}, s.problem()
	case s.trashed.ID != "" && !gone(s.trashed.TrashPath):
		return t.newRoot(s.dir, Copied, s.trashed.Path)
	case s.trashed.ID != "": // taken out of the trash by hand, or by a restore that was cut short
		former := s.trashed.Path
		s.trashed.Path = s.dir
		rec, err := t.untrash(s.trashed)
		return Registration{Record: rec, Outcome: Moved, Former: former}, err
	}
	if _, err := ulid.ParseStrict(s.marker.id); err != nil {
		return Registration{}, errcode.New(UnknownMarker,
			"%s does not hold a workspace's ULID; delete it, and run `vrift init`", filepath.Join(s.dir, MarkerName))
	}
	// The identity is kept, since another home's registry may know it too.
	rec, err := t.adopt(s)
	return Registration{Record: rec, Outcome: Adopted}, err
}

func (t *txn) newRoot(dir string, outcome Outcome, former string) (Registration, error) {
	if dir == "/" {
		return Registration{}, errcode.New(errcode.Usage, "/ cannot be a workspace; change to a project's directory")
	}
	rec := newRecord("", dir)
	err := t.insert(rec)
	if err == nil {
		if err = writeMarker(rec); err != nil {
			err = fmt.Errorf("make %s a workspace: %w", dir, err)
		}
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) {
			err = fmt.Errorf("%w; vrift keeps its state there, so change to a directory that you can write", err)
		}
	}
	return Registration{Record: rec, Outcome: outcome, Former: former}, err
}

// movedOrCopied settles a marker whose row has another path. The row stays
// with a directory that is still there, unless that is another workspace now.
func (t *txn) movedOrCopied(s site) (Registration, error) {
	rec, former := s.byID, s.byID.Path
	there, err := readMarker(former)
	resolved, _ := filepath.EvalSymlinks(former)
	if moved := gone(former) || resolved == s.dir || err == nil && there.id != "" && there.id != rec.ID; !moved {
		return t.newRoot(s.dir, Copied, former)
	}
	rec.Path = s.dir
	if err = t.setPath(rec); err == nil {
		err = t.followMove(former, s.dir)
	}
	return Registration{Record: rec, Outcome: Moved, Former: former}, err
}
