package tree

import (
	"errors"
	"io/fs"
	"os"

	"github.com/vrift/vrift/cas"
)

// A directory object does not prove that all below it is in the store, since a
// collection or a crash can leave any part of a tree. An empty file in the
// store's whole/ does: it is removed before any part of that tree is.
func vouchers(store *cas.Store) string { return store.Root() + "/whole/" }

// Keep holds e and all below it against collection, and reports whether all of that is in
// the store. Unless Vouch has noted the tree as complete, it visits every entry.
func Keep(store *cas.Store, e Entry) bool {
	if !e.IsDir() {
		return e.IsSymlink() || store.Keep(e.Digest, e.Size)
	}
	if store.Retain(nil, []cas.Digest{e.Digest}) != nil {
		return false
	}
	if _, err := os.Lstat(vouchers(store) + e.Digest.String()); err == nil {
		return store.Verify(e.Digest) == nil
	}
	err := Walk(store, e, func(_ string, e Entry) error {
		if e.IsRegular() && !store.Has(e.Digest, e.Size) {
			return cas.ErrDamaged
		}
		return nil
	})
	if err == nil {
		Vouch(store, e)
	}
	return err == nil
}

// Vouch notes that all of the tree e is durable in the store, and held.
func Vouch(store *cas.Store, e Entry) {
	if e.IsDir() {
		_ = os.Mkdir(vouchers(store), 0o700)
		_ = os.WriteFile(vouchers(store)+e.Digest.String(), nil, 0o600) // it only saves time
	}
}

// Doubt durably removes the notes that Vouch has made, except those of the trees that a
// collection will keep.
func Doubt(store *cas.Store, stays func(cas.Digest) bool) error {
	dir, err := os.Open(vouchers(store))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	removed := false
	for _, name := range names {
		var d cas.Digest
		if err == nil && d.UnmarshalText([]byte(name)) == nil && !stays(d) {
			removed, err = true, os.Remove(vouchers(store)+name)
		}
	}
	if err != nil || !removed {
		return err
	}
	return dir.Sync()
}
