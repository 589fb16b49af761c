package inventory

import (
	"cmp"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/store/home"
)

// Entry is a place in a process cache. One without an Object is a key that has
// no entries.
type Entry struct {
	Index  *entry.Index
	Key    entry.Key
	Object cas.Digest
	Used   int64
}

// Entries returns those of all the homes that share the store of h, the most
// recently used first.
func Entries(h home.Home) (all []Entry, err error) {
	for _, sharer := range h.Sharing() {
		index, err := entry.OpenIndex(entry.Dir(sharer.Dir))
		if err == nil {
			err = index.Each(func(k entry.Key, slots []entry.Slot) {
				if len(slots) == 0 {
					all = append(all, Entry{Index: index, Key: k})
				}
				for _, s := range slots {
					all = append(all, Entry{index, k, s.Entry, s.Used})
				}
			})
		}
		// A home that has no room for an index has no entries either.
		if err != nil && (index != nil || errcode.Of(err) == errcode.NewerFormat) {
			return nil, err
		}
	}
	slices.SortFunc(all, func(a, b Entry) int { return cmp.Compare(b.Used, a.Used) })
	return all, nil
}

// Outputs returns the files that the entry would replay, and whether it could be read.
func (e Entry) Outputs(store *cas.Store) (files []entry.Output, ok bool) {
	data, err := store.ReadAll(e.Object)
	if err != nil {
		return nil, false
	}
	decoded := entry.Decode(data)
	if decoded == nil {
		return nil, false
	}
	return slices.DeleteFunc(decoded.Outputs, func(o entry.Output) bool { return !o.IsFile() }), true
}

// Evict takes the entry out of its index.
func (e Entry) Evict() error { return e.Index.Evict(e.Key, e.Object) }
