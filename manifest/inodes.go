package manifest

import (
	"maps"
	"slices"

	"github.com/bmatsuo/lmdb-go/lmdb"

	"github.com/vrift/vrift/internal/base/wire"
)

// Inodes visits every inode as it is after the journal's changes, without
// loading them all at once. A nil DB is an empty one.
func (db *DB) Inodes(journal []Change, visit func(Inode)) error {
	later := map[ID]Inode{}
	overlay := func(applied uint64) {
		for _, c := range journal {
			for _, n := range c.Inodes {
				if c.Number > applied {
					later[n.ID] = n
				}
			}
		}
	}
	if db == nil {
		overlay(0)
	} else if err := db.env.View(func(txn *lmdb.Txn) error {
		txn.RawRead = true
		var applied uint64
		dbi, err := db.begin(txn, &applied)
		if err != nil {
			return err
		}
		overlay(applied)
		return scanInodes(txn, dbi, func(n Inode) {
			if _, changed := later[n.ID]; !changed {
				visit(n)
			}
		})
	}); err != nil {
		return db.explain(err)
	}
	for _, id := range slices.Sorted(maps.Keys(later)) {
		if n := later[id]; n.Mode != 0 {
			visit(n)
		}
	}
	return nil
}

func scanInodes(txn *lmdb.Txn, dbi lmdb.DBI, visit func(Inode)) error {
	cursor, err := txn.OpenCursor(dbi)
	if err != nil {
		return err
	}
	defer cursor.Close()
	key, value, err := cursor.Get([]byte{keyInode}, nil, lmdb.SetRange)
	for ; err == nil && key[0] == keyInode; key, value, err = cursor.Get(nil, nil, lmdb.Next) {
		r := wire.NewReader(value)
		n := readInode(r)
		if r.Failed() {
			return &lmdb.OpError{Op: "read a record", Errno: lmdb.Corrupted}
		}
		visit(n)
	}
	if lmdb.IsNotFound(err) {
		return nil
	}
	return err
}
