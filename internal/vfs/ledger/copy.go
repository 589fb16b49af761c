package ledger

import (
	"errors"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/vfs/state"
)

// Snapshot checks the bindings, and returns the volume's state with the units of
// all bulk in it. A unit that a build has changed meanwhile has no time, and so
// holds nowhere.
func (l *Ledger) Snapshot() (s state.Snapshot, units []Unit, err error) {
	if err = l.Check(); err != nil {
		return s, nil, err
	}
	before := map[string]Unit{}
	for _, u := range l.Units() {
		before[u.Witness] = u
	}
	s, err = l.vol.Snapshot()
	err = errors.Join(err, l.Check())
	for _, u := range l.Units() {
		if was := before[u.Witness]; was.Time != u.Time {
			u.Time, u.Files = 0, slices.Concat(was.Files, u.Files)
		}
		units = append(units, u)
		delete(before, u.Witness)
	}
	for _, u := range before {
		u.Time = 0
		units = append(units, u)
	}
	slices.SortFunc(units, func(a, b Unit) int { return strings.Compare(a.Witness, b.Witness) })
	return s, units, err
}

// Create gives the new workspace at root, whose volume has their bindings, its units.
func Create(root string, units []Unit) error {
	if len(units) == 0 {
		return nil
	}
	return listOf[Unit](root, "bulk").replace(units)
}
