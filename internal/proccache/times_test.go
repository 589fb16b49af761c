package proccache

import (
	"testing"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/proccache/entry"
)

func TestEntryWithoutTheTimesOfAScriptInLibMisses(t *testing.T) {
	w := newWorld(t, "tool")
	w.put("lib/gen", "[ a -nt b ]")
	run := func(a *actor) { a.read("lib/gen") }
	w.expect("miss", run)
	w.expect("hit", run)

	// Make it the entry that the first release stored.
	var e *entry.Entry
	var stored cas.Digest
	w.check(w.opts.Store.Walk(func(d cas.Digest, _ int64) error {
		data, err := w.opts.Store.ReadAll(d)
		if found := entry.Decode(data); found != nil {
			e, stored = found, d
		}
		return err
	}))
	for i := range e.Inputs {
		e.Inputs[i].Facets &^= entry.Mtime
		e.Inputs[i].Mtime = 0
	}
	batch := w.opts.Store.NewBatch()
	d, err := batch.Add(e.Encode())
	w.check(err)
	w.check(batch.Commit())
	index, err := entry.OpenIndex(entry.Dir(w.opts.Home.Dir))
	w.check(err)
	shelf, err := index.Shelf(e.Key)
	w.check(err)
	w.check(shelf.Add(d, stored))
	shelf.Close()

	w.expect("miss lib/gen uses file times", run)
	w.expect("hit", run)
}
