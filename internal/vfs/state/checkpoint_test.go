package state

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sync/errgroup"
)

func TestLongJournalIsCheckpointedWhileItGrows(t *testing.T) {
	v := newVolume(t)
	const dirs = 12000 // with long names, several parts of the journal
	grow := func(from, to int) (err error) {
		for i := from; i < to && err == nil; i++ {
			err = v.Do(func(tx *Tx) error {
				_, err := tx.MakeDirs(Virtual, fmt.Sprintf("%0250d", i))
				return err
			})
		}
		return err
	}
	check(t, grow(0, dirs*3/4))
	var g errgroup.Group
	g.Go(func() error { return grow(dirs*3/4, dirs) })
	g.Go(v.Checkpoint)
	g.Go(openAt(t, v.root, v.store).Checkpoint)
	check(t, g.Wait())
	check(t, v.Checkpoint())

	stored, err := v.loadManifest()
	check(t, err)
	journal, err := os.ReadFile(v.path(journalFile))
	check(t, err)
	if len(stored.Links) != dirs || len(journal) != 0 {
		t.Errorf("%d names in the manifest and %d bytes in the journal, want %d and none", len(stored.Links), len(journal), dirs)
	}
}
