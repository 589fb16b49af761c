package registry

import (
	"github.com/vrift/vrift/internal/base/errcode"
)

// HasForks is the code of a workspace that cannot be released yet.
const HasForks errcode.Code = "has_forks"

// CheckRelease fails if Release would.
func (r Registry) CheckRelease(id string) error {
	_, err := r.list(func(t *txn) ([]Record, error) { return t.childless(id) })
	return err
}

// Release unregisters a workspace that has no forks, be it a fork itself, and
// removes its marker. Its directory stays where it is.
func (r Registry) Release(id string) error {
	return r.update(func(t *txn) error {
		members, err := t.childless(id)
		if err != nil {
			return err
		}
		return t.unregister(members[0])
	})
}

// childless returns the subtree of id if that is one workspace.
func (t *txn) childless(id string) ([]Record, error) {
	rec, err := t.get(id)
	if err != nil {
		return nil, err
	}
	members, err := t.subtree(id)
	if err == nil && len(members) > 1 {
		err = errcode.New(HasForks, "%s has forks, such as %s; eject them first, or run `vrift remove --children`", rec.Path, members[0].Path)
	}
	return members, err
}
