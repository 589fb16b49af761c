package fork

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/scan"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/internal/vfs/state"
)

// virtualRoot is the name under which the virtual tree is surveyed. All others
// are relative to the workspace.
const virtualRoot = resolve.VirtualRoot

// The files in which a workspace remembers what its last fork found out.
func indexFile(root string) string { return filepath.Join(root, registry.StateName, "fork", "index") }
func findingsFile(root string) string {
	return filepath.Join(root, registry.StateName, "fork", "findings")
}

// virtual is the part of a fork that lives in the store.
type virtual struct {
	*job
	batch  *cas.Batch
	parent state.Snapshot
	index  *scan.Index

	tree, bound *tree.Draft
	drafts      relocate.Drafts // the same two
	torn        []string        // the parent's virtual files that were being written
	units       []ledger.Unit   // the parent's
	bulk        map[string]bool // what stays bulk in the fork
	bindings    []string
	anchors     []string              // the parent's
	gathered    map[string]bool       // those of them that count as one binding
	anchored    []string              // the fork's
	hidden      map[string]tree.Entry // the parent's bindings that real entries hide
}

// capture gathers all that the fork will have by reference, and relocates it.
func (v *virtual) capture() error {
	earlier, err := relocate.LoadFindings(findingsFile(v.From))
	if err != nil {
		return err
	}
	move := v.move.WithBulk(v.units)
	survey := &relocate.Survey{
		Move: move, Store: v.Store, Pool: v.pool, Progress: v.Progress, Earlier: earlier, Began: v.began,
	}
	trees, err := v.store(survey)
	if err != nil {
		return err
	}
	v.hidden = map[string]tree.Entry{}
	v.sortBulk()
	inherited := v.inherit("")
	if err := v.keepHidden(inherited); err != nil {
		return err
	}
	// A binding inside a directory that is stored now becomes a part of it.
	for _, rel := range slices.Sorted(maps.Keys(trees)) {
		v.bound.Put(rel, trees[rel])
	}
	for rel, e := range inherited {
		if _, ok := v.bound.Get(rel); !ok {
			v.bound.Put(rel, e)
		}
		if !v.bulk[rel] {
			trees[rel] = e
		}
	}
	// Only a whole path reaches into a binding: a name such as "logs" is not
	// meant for the packages in node_modules.
	for _, name := range v.Settings.Skip {
		if e, _ := v.bound.Get(fromRoot(name)); e.IsDir() {
			v.bound.Delete(fromRoot(name))
		}
	}
	trees[virtualRoot] = v.parent.Virtual
	found, young, err := survey.Run(trees)
	if err != nil {
		return err
	}
	if !found.Equal(earlier) {
		_ = found.Save(findingsFile(v.From)) // it only saves time
	}
	v.report.Young(young...)
	for _, name := range v.torn {
		if _, ok := v.drafts.Get(name); ok {
			v.leaveOut(unfinished, name)
			_ = v.drafts.Delete(name) // the error sticks to the draft
		}
	}
	return move.Apply(v.Store, v.batch, v.drafts, found.Files, &v.report)
}

// sortBulk decides which of the parent's bulk stays bulk. The rest is given its true
// names like any other output, or dropped if that cannot be.
func (v *virtual) sortBulk() {
	v.bulk = map[string]bool{}
	for _, u := range v.units {
		witness, _ := realEntry(v.source(u.Witness))
		for _, rel := range u.Files {
			stored := func(dir string) bool { return strings.HasPrefix(rel, dir+"/") }
			if u.Time != witness.Mtime || u.Time == 0 || exists(v.From, rel) {
				v.bound.Delete(rel)
			} else if !v.RealBulk && v.mayBind(rel) && relocate.CanDeliver(u, v.Path) && !slices.ContainsFunc(v.plan.stored, stored) {
				v.bulk[rel] = true
			}
		}
	}
}

// keeps reports whether a binding that is no bulk stays one.
func (v *virtual) keeps(rel string) bool {
	isBulk := func(u ledger.Unit) bool { return slices.Contains(u.Files, rel) }
	return v.mayBind(rel) && (v.Virtual || matchesAbove(v.Settings.Bind, rel)) && !slices.ContainsFunc(v.units, isBulk)
}

func (v *virtual) loadIndex() (err error) {
	v.index, err = scan.Load(indexFile(v.From))
	return err
}

// store puts the planned directories in the store, and returns their entries.
func (v *virtual) store(survey *relocate.Survey) (map[string]tree.Entry, error) {
	var err error
	if len(v.plan.stored) > 0 && v.index.Empty() {
		// Of several first forks, one reads everything, and the others use its index.
		defer awaitTurn(filepath.Dir(indexFile(v.From)))()
		if err = v.loadIndex(); err != nil {
			return nil, err
		}
	}
	scanner := scan.Scanner{
		Index: v.index, Root: v.From, Store: v.Store, Batch: v.batch, Pool: v.pool, Progress: v.Progress,
		Read: survey.Saw, Listed: survey.SawDirectory, LeftOut: v.leftOut,
	}
	entries := make([]tree.Entry, len(v.plan.stored))
	err = v.pool.Each(len(entries), func(i int) (err error) {
		entries[i], err = scanner.Scan(v.plan.stored[i])
		return err
	})
	if err == nil {
		err = v.batch.Commit()
	}
	if err != nil {
		return nil, err
	}
	_ = v.index.Save() // it only saves time
	trees := map[string]tree.Entry{}
	for i, e := range entries {
		if e.Mode != 0 {
			trees[v.plan.stored[i]] = e
			tree.Vouch(v.Store, e)
		}
	}
	return trees, nil
}

func (v *virtual) leftOut(rel string, reason error) {
	switch {
	case errors.Is(reason, scan.ErrUnfinished):
		v.leaveOut(unfinished, rel)
	case errors.Is(reason, scan.ErrSpecial):
		v.notes.add(special, rel)
	default:
		v.leaveOut(forbidden, rel)
	}
}

// inherit returns the parent's bindings below the binding parent rel, and deletes
// from the draft those that a real entry hides.
func (v *virtual) inherit(rel string) map[string]tree.Entry {
	kept := map[string]tree.Entry{}
	for _, e := range v.bound.List(rel) {
		child := path.Join(rel, e.Name)
		info, err := os.Lstat(v.source(child))
		switch {
		case matches(v.Settings.Skip, child):
			v.bound.Delete(child)
		case e.BindingParent && err == nil && info.IsDir():
			maps.Copy(kept, v.inherit(child))
		case !e.BindingParent && errors.Is(err, fs.ErrNotExist), v.gathered[child]:
			kept[child] = e
		case !e.BindingParent && err == nil:
			v.hidden[child] = e
			v.bound.Delete(child)
		default:
			v.bound.Delete(child)
		}
	}
	return kept
}

// install gives the fork its volume, and makes real what is not to be bound.
func (v *virtual) install(ctx context.Context) error {
	if _, err := v.bound.Write(v.batch); err != nil {
		return err
	}
	findings := relocate.NewFindings(v.Path)
	for _, name := range slices.Concat(v.report.Rewritten, v.report.Redelivered) {
		if _, stored := v.drafts.Get(name); stored {
			findings.Files = append(findings.Files, name)
		}
	}
	exports := map[string]tree.Entry{}
	for rel, e := range v.boundBelow("") {
		switch _, hidden := v.hidden[rel]; {
		case hidden:
			findings.Trees[rel] = e.Digest
		case !exists(v.dest(path.Dir(rel)), ""):
			v.bound.Delete(rel)
		case v.bulk[rel]:
		case !v.keeps(rel):
			exports[rel] = e
			v.bound.Delete(rel)
		default:
			findings.Trees[rel] = e.Digest
			name, err := v.anchor(rel, e)
			if err != nil {
				return err
			}
			v.bindings = append(v.bindings, name)
		}
	}
	slices.Sort(v.bindings)
	slices.Sort(v.anchored)
	v.bindings = slices.Compact(v.bindings)
	var s state.Snapshot
	var treeErr, boundErr error
	s.Virtual, treeErr = v.tree.Write(v.batch)
	s.Bound, boundErr = v.bound.Write(v.batch)
	if err := errors.Join(treeErr, boundErr, v.batch.Commit()); err != nil {
		return err
	}
	for rel, e := range exports {
		if err := tree.Export(ctx, v.Store, e, v.dest(rel), v.Progress); err != nil {
			return err
		}
	}
	if err := errors.Join(state.Create(v.Dir, v.Store, s), ledger.Create(v.Dir, v.carriedUnits()), ledger.CreateAnchors(v.Dir, slices.Compact(v.anchored))); err != nil {
		return err
	}
	// With this, a fork of the fork searches only what has changed since.
	findings.Trees[virtualRoot] = s.Virtual.Digest
	return errors.Join(findings.Save(findingsFile(v.Dir)), relocate.Label(v.Dir, v.Store), v.inheritBase())
}

// carriedUnits returns the units of the bulk that the fork has.
func (v *virtual) carriedUnits() (units []ledger.Unit) {
	for _, u := range v.units {
		u.Files = slices.DeleteFunc(slices.Clone(u.Files), func(rel string) bool {
			_, bound := v.bound.Get(rel)
			return !bound || !v.bulk[rel]
		})
		if len(u.Files) > 0 {
			units = append(units, u)
		}
	}
	return units
}

func (v *virtual) boundBelow(rel string) map[string]tree.Entry {
	bindings := map[string]tree.Entry{}
	for _, e := range v.bound.List(rel) {
		if child := path.Join(rel, e.Name); e.BindingParent {
			maps.Copy(bindings, v.boundBelow(child))
		} else {
			bindings[child] = e
		}
	}
	return bindings
}
