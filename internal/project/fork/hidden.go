package fork

import (
	"maps"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/project/snapshot"
	"github.com/vrift/vrift/internal/store/tree"
)

// keepHidden adds to inherited the bound files that real entries hide in the
// parent, or the fork would count them as deleted. Where the fork keeps
// the binding they are hidden too, unless some of the real entry is stored. Otherwise
// the two come together.
// Afterwards v.hidden holds only what stays hidden.
func (v *virtual) keepHidden(inherited map[string]tree.Entry) error {
	for _, rel := range slices.Sorted(maps.Keys(v.hidden)) {
		h, err := snapshot.FindHidden(v.Store, v.From, rel, v.hidden[rel])
		if err != nil {
			return err
		}
		overlaps := func(dir string) bool { return fspath.Within(rel, dir) || strings.HasPrefix(dir, rel+"/") }
		if h.Any() && (v.keeps(rel) || h.Blocked != nil) && !slices.ContainsFunc(v.plan.stored, overlaps) {
			inherited[rel] = v.hidden[rel]
			v.notes.add(hiding, rel)
			continue
		}
		if err := snapshot.RefuseBlocked(h.Blocked); err != nil {
			return err
		}
		maps.Copy(inherited, h.Missing)
		delete(v.hidden, rel)
	}
	return nil
}
