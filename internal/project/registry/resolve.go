package registry

import (
	"path/filepath"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/trust"
)

// Resolve returns the nearest workspace at or above dir, which must be
// absolute and free of symlinks.
func (r Registry) Resolve(dir string) (rec Record, err error) {
	err = r.view(func(t *txn) error {
		var s site
		if s, err = r.nearest(t, dir, dir); err == nil {
			rec, err = s.byID, s.problem()
		}
		return err
	})
	return rec, err
}

// site is what the marker and the registry each say about one directory.
type site struct {
	dir     string
	marker  marker
	byID    Record // the row that the marker names
	byPath  Record // the row at dir, if there is no marker
	trashed Trashed
	refusal error // why the state in dir must not be used
}

func (s site) managed() bool { return s.marker.id != "" || s.byPath.ID != "" }

// examine is the gate that a directory passes to be used as a workspace. A marker
// that Git tracks counts only if the registry says the same.
func (t *txn) examine(dir string) (site, error) {
	s, err := t.read(dir)
	if err != nil || !s.managed() {
		return s, err
	}
	if s.problem() != nil && errcode.Of(trust.Untracked(dir, MarkerName)) == trust.Untrusted {
		s = site{dir: dir}
		s.byPath, _, err = t.find("path", dir)
	}
	s.refusal = trust.Check(dir)
	return s, err
}

func (t *txn) read(dir string) (s site, err error) {
	s.dir = dir
	if s.marker, err = readMarker(dir); err != nil {
		return s, err
	}
	if s.marker.id == "" {
		s.byPath, _, err = t.find("path", dir)
		return s, err
	}
	var found bool
	if s.byID, found, err = t.find("id", s.marker.id); found || err != nil {
		return s, err
	}
	trashed, err := t.trashed("WHERE id = ?", s.marker.id)
	if len(trashed) > 0 {
		s.trashed = trashed[0]
	}
	return s, err
}

// nearest returns the site of the workspace that dir is part of. If that is not
// managed yet, it is a separate directory's, or else fallback's.
func (r Registry) nearest(t *txn, dir, fallback string) (site, error) {
	for at := dir; ; at = filepath.Dir(at) {
		s, err := t.examine(at)
		if err == nil && s.managed() && r.Separate != nil {
			if own := r.Separate(dir, at); own != "" {
				return site{dir: own}, nil
			}
		}
		if err != nil || s.managed() {
			return s, err
		}
		if at == "/" {
			return site{dir: fallback}, nil
		}
	}
}

// problem says why the site is not a workspace in good order.
func (s site) problem() error {
	switch {
	case s.refusal != nil:
		return s.refusal
	case !s.managed():
		return errcode.New(NotInitialized,
			"no initialized workspace found at or above %s; run `vrift init` from the root folder", s.dir)
	case s.marker.id == "":
		return errcode.New(MissingMarker,
			"the workspace %s is missing its .rift marker; run `vrift init` to restore it", s.dir)
	case s.trashed.TrashPath == s.dir:
		return errcode.New(UnknownMarker,
			"%s is in the trash; `vrift restore %s` brings it back", s.dir, s.marker.id)
	case s.byID.ID == "":
		return errcode.New(UnknownMarker,
			"the .rift marker in %s is not in the registry; run `vrift init` there to register the workspace", s.dir)
	case s.byID.Path != s.dir:
		return errcode.New(MarkerMismatch,
			"the .rift marker in %s does not match the registry, which has it at %s; "+
				"if the workspace was moved or copied, run `vrift init` in it", s.dir, s.byID.Path)
	}
	return nil
}

// Unresolved reports whether err is one of the outcomes of Resolve that
// Register can mend.
func Unresolved(err error) bool {
	code := errcode.Of(err)
	return code == NotInitialized || code == MissingMarker || code == UnknownMarker || code == MarkerMismatch
}
