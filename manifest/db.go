package manifest

import (
	"encoding/binary"
	"errors"
	"os"

	"github.com/bmatsuo/lmdb-go/lmdb"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/base/wire"
)

// The keys of the LMDB file, with ids as big-endian 32-bit integers:
//
//	"#"              version, and the number of the last change held
//	"i" id           inode
//	"l" dir-id name  link
//
// A link's key holds its directory's id and not its path, so keys stay below
// LMDB's 511 bytes and renaming a directory rewrites two keys.
const (
	keyState = '#'
	keyInode = 'i'
	keyLink  = 'l'
)

// DB is the durable manifest. Users take turns under a lock that the kernel
// drops when its holder dies, so LMDB needs no table of readers and its map
// can grow at any time.
type DB struct {
	env  *lmdb.Env
	lock *os.File
}

// Open waits for its turn at the manifest at path, and creates it if needed.
func Open(path string) (*DB, error) {
	lock, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	db := &DB{lock: lock}
	if err = filelock.Lock(lock); err == nil {
		db.env, err = lmdb.NewEnv()
	}
	if err == nil {
		err = db.explain(db.env.Open(path, lmdb.NoSubdir|lmdb.NoLock, 0o600))
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Close ends this user's turn.
func (db *DB) Close() (err error) {
	if db.env != nil {
		err = db.env.Close()
	}
	return errors.Join(err, db.lock.Close())
}

// Load returns all records as one change, numbered like the last one applied.
func (db *DB) Load() (all Change, err error) {
	err = db.env.View(func(txn *lmdb.Txn) error {
		txn.RawRead = true
		dbi, err := db.begin(txn, &all.Number)
		if err != nil {
			return err
		}
		cursor, err := txn.OpenCursor(dbi)
		if err != nil {
			return err
		}
		defer cursor.Close()
		for {
			key, value, err := cursor.Get(nil, nil, lmdb.Next)
			if lmdb.IsNotFound(err) {
				return nil
			} else if err != nil {
				return err
			}
			r := wire.NewReader(value)
			switch key[0] {
			case keyInode:
				all.Inodes = append(all.Inodes, readInode(r))
			case keyLink:
				all.Links = append(all.Links, readLink(r))
			}
			if r.Failed() {
				return &lmdb.OpError{Op: "read a record", Errno: lmdb.Corrupted}
			}
		}
	})
	return all, db.explain(err)
}

// Apply stores, in one durable transaction, those of the changes that are
// later than the last one applied.
func (db *DB) Apply(changes []Change) error {
	for {
		err := db.env.Update(func(txn *lmdb.Txn) error { return db.apply(txn, changes) })
		if !lmdb.IsMapFull(err) {
			return db.explain(err)
		}
		info, err := db.env.Info()
		if err == nil {
			err = db.env.SetMapSize(4 * info.MapSize)
		}
		if err != nil {
			return db.explain(err)
		}
	}
}

func (db *DB) apply(txn *lmdb.Txn, changes []Change) error {
	var number uint64
	dbi, err := db.begin(txn, &number)
	set := func(key, value []byte, keep bool) {
		if err != nil {
			return
		}
		if keep {
			err = txn.Put(dbi, key, value, 0)
		} else if err = txn.Del(dbi, key, nil); lmdb.IsNotFound(err) {
			err = nil
		}
	}
	for _, c := range changes {
		if c.Number <= number {
			continue
		}
		number = c.Number
		for _, n := range c.Inodes {
			set(key(keyInode, n.ID, ""), appendInode(nil, n), n.Mode != 0)
		}
		for _, l := range c.Links {
			set(key(keyLink, l.Dir, l.Name), appendLink(nil, l), l.Inode != 0)
		}
	}
	set([]byte{keyState}, binary.AppendUvarint(binary.AppendUvarint(nil, formatVersion), number), true)
	return err
}

func (db *DB) begin(txn *lmdb.Txn, number *uint64) (lmdb.DBI, error) {
	dbi, err := txn.OpenRoot(0)
	if err != nil {
		return dbi, err
	}
	state, err := txn.Get(dbi, []byte{keyState})
	if lmdb.IsNotFound(err) {
		return dbi, nil
	}
	r := wire.NewReader(state)
	if version := r.Uint(); version > formatVersion {
		return dbi, errcode.Newer(db.lock.Name(), int(version), formatVersion)
	}
	*number = r.Uint()
	return dbi, err
}

func (db *DB) explain(err error) error {
	for _, damage := range []lmdb.Errno{lmdb.Invalid, lmdb.Corrupted, lmdb.PageNotFound, lmdb.VersionMismatch} {
		if lmdb.IsErrno(err, damage) {
			return errcode.New(errcode.Damaged,
				"%s is damaged (%w); delete it to start a new virtual tree from the files in the shadow", db.lock.Name(), err)
		}
	}
	var op *lmdb.OpError
	if errors.As(err, &op) {
		return &os.PathError{Op: op.Op, Path: db.lock.Name(), Err: op.Errno}
	}
	return err
}

func key(kind byte, id ID, name string) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{kind}, uint32(id)), name...)
}
