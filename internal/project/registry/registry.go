// Package registry records which directories are workspaces, where each came
// from, and which are in the trash.
//
// A workspace is a pair: a .rift marker that holds its ULID, and a row that
// holds the same ULID and the directory's path. SQLite alone could keep the
// rows consistent, but not the markers and renames that go with them, so
// every access also holds a file lock: shared to read, exclusive to change.
package registry

import (
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
	_ "modernc.org/sqlite" // the database/sql driver

	"github.com/vrift/vrift/internal/base/diskreserve"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/store/tree"
)

// The failures of workspace resolution and of changes to the registry.
const (
	NotInitialized errcode.Code = "workspace_not_initialized"
	MissingMarker  errcode.Code = "missing_marker"
	UnknownMarker  errcode.Code = "unknown_marker"
	MarkerMismatch errcode.Code = "marker_mismatch"
	NotManaged     errcode.Code = "not_managed"
	InvalidName    errcode.Code = "invalid_name"
	InsideSource   errcode.Code = "inside_source"
	ForceRequired  errcode.Code = "force_required"
)

const (
	formatVersion = 1

	lockName   = "rift.lock"
	gcLockName = "rift-gc.lock"
)

// trash_origin holds what it takes to put a trashed workspace back.
const schema = `
CREATE TABLE rift (
  id TEXT PRIMARY KEY,
  parent_id TEXT REFERENCES rift(id) ON DELETE CASCADE,
  path TEXT NOT NULL UNIQUE,
  created_at INTEGER NOT NULL
);
CREATE INDEX rift_parent_id_idx ON rift(parent_id);
CREATE TABLE trash (
  id TEXT PRIMARY KEY,
  path TEXT NOT NULL UNIQUE,
  removed_at INTEGER NOT NULL
);
CREATE TABLE trash_origin (
  id TEXT PRIMARY KEY REFERENCES trash(id) ON DELETE CASCADE,
  parent_id TEXT,
  path TEXT NOT NULL,
  created_at INTEGER NOT NULL
);
PRAGMA user_version = 1;`

// Registry is the registry of one vrift home. It holds nothing open between
// calls, and is safe for concurrent use by any number of processes.
type Registry struct {
	dir string
	// Separate may return a directory that holds dir and lies below the workspace
	// at root, but is no part of it. Otherwise it returns "".
	Separate func(dir, root string) string
}

// At returns the registry that is kept in the directory home.
func At(home string) Registry { return Registry{dir: home} }

func (r Registry) file() string { return filepath.Join(r.dir, "rift.sqlite") }

// txn is one transaction, with the changes to the file system that belong to it.
type txn struct {
	*sql.Tx
	undo []func() error
}

// view runs read on a consistent state. Normally it writes nothing at all:
// the last writer has folded and deleted the write-ahead log, and the lock
// keeps new ones out, so SQLite may treat the file as immutable.
func (r Registry) view(read func(*txn) error) error {
	if err := r.viewAtRest(read); !errors.Is(err, errNotAtRest) {
		return err
	}
	return r.update(read)
}

// errNotAtRest means that the registry is new, or that a killed writer left its log.
var errNotAtRest = errors.New("the registry needs a writer")

func (r Registry) viewAtRest(read func(*txn) error) error {
	lock, err := r.lock(lockName, unix.LOCK_SH)
	if err != nil {
		return err
	}
	defer filelock.Close(lock)
	if info, err := os.Stat(r.file()); err != nil || info.Size() == 0 || !gone(r.file()+"-wal") {
		return errNotAtRest
	}
	return r.transact("mode=ro&immutable=1", false, read)
}

// update runs change alone. If it or the commit fails, its renames are undone.
func (r Registry) update(change func(*txn) error) error {
	lock, err := r.lock(lockName, unix.LOCK_EX)
	if err != nil {
		return err
	}
	defer filelock.Close(lock)
	r.MakeRoom()
	defer r.reserve().Fill(4 * sqliteRoom)
	// SQLite would make the file readable by all, in a home that others can enter.
	_ = unix.Mknod(r.file(), unix.S_IFREG|0o600, 0)
	// Closing the database folds the log and flushes it, which makes a commit
	// durable without a flush of its own.
	const settings = "_pragma=busy_timeout(2000)&_pragma=journal_mode(WAL)&_pragma=foreign_keys(ON)" +
		"&_pragma=synchronous(NORMAL)&_txlock=immediate"
	return r.transact(settings, true, change)
}

// sqliteRoom is what SQLite needs for its log, even to remove a workspace.
const sqliteRoom = 256 << 10

func (r Registry) reserve() diskreserve.File {
	return diskreserve.File(filepath.Join(r.dir, "reserve"))
}

// MakeRoom frees a little space from a reserve, if the disk is full.
func (r Registry) MakeRoom() { r.reserve().MakeRoom(sqliteRoom) }

func (r Registry) transact(settings string, writable bool, body func(*txn) error) error {
	file, save, release, err := r.reachable()
	if err != nil {
		return r.unusable(err)
	}
	defer release()
	db, err := sql.Open("sqlite", (&url.URL{Scheme: "file", Path: file, RawQuery: settings}).String())
	if err != nil {
		return r.unusable(err)
	}
	defer db.Close()
	tx, err := db.Begin()
	if err != nil {
		return r.unusable(err)
	}
	t := &txn{Tx: tx}
	if err = r.checkSchema(t, writable); err == nil {
		err = body(t)
	}
	if err == nil && writable {
		err = fault.At("registry.commit")
	}
	if err == nil {
		err = tx.Commit()
	}
	if err == nil && writable {
		_ = db.Close() // what is committed stays in the log if this fails
		err = save()
	}
	if err != nil {
		_ = tx.Rollback()
		for i := len(t.undo) - 1; i >= 0; i-- {
			err = errors.Join(err, t.undo[i]())
		}
	}
	return err
}

func (r Registry) checkSchema(t *txn, writable bool) error {
	var version int
	switch err := t.QueryRow("PRAGMA user_version").Scan(&version); {
	case err != nil:
		return r.unusable(err)
	case version > formatVersion:
		return errcode.Newer("the registry "+r.file(), version, formatVersion)
	case version == formatVersion:
		return nil
	case !writable:
		return errNotAtRest
	}
	_, err := t.Exec(schema)
	return err
}

func (r Registry) unusable(err error) error {
	var failure interface{ Code() int }
	const corrupt, notADatabase = 11, 26
	if errors.As(err, &failure) && (failure.Code() == corrupt || failure.Code() == notADatabase) {
		return errcode.New(errcode.Damaged,
			"the registry %s is damaged: %w; move it away, and run `vrift init` in each workspace", r.file(), err)
	}
	return fmt.Errorf("open the registry %s: %w", r.file(), err)
}

func (r Registry) lock(name string, how int) (*os.File, error) {
	return filelock.Open(filepath.Join(r.dir, name), os.O_RDWR|os.O_CREATE, how)
}

// rename moves a directory as part of the transaction. It replaces nothing.
func (t *txn) rename(from, to string) error {
	if err := tree.RenameNew(from, to); err != nil {
		return err
	}
	t.undo = append(t.undo, func() error { return os.Rename(to, from) })
	return nil
}
