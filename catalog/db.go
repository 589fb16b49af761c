// Package catalog is a versioned, searchable store of small JSON documents in
// one SQLite file.
//
// A chunk is a document with an ID and perhaps a name. Any chunk can be placed
// on any other, which is then called a scope, and reads ask for the chunks
// that several scopes have in common. Every write is an atomic commit on a
// branch, and every commit can be read later. Any number of goroutines and
// processes may use one catalog at once. docs/catalog.md gives the rules.
package catalog

import (
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	_ "modernc.org/sqlite" // the driver

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
)

const formatVersion = 1

// MaxPathBytes is the length of the longest absolute path of a catalog. SQLite
// allows 512 bytes for the names of all the files that it keeps beside one.
const MaxPathBytes = 480

var (
	//go:embed schema.sql
	historySchema string
	//go:embed state.sql
	stateSchema string
)

// DB is an open catalog. It is safe for concurrent use.
type DB struct {
	path string
	pool *sql.DB

	// writer queues this handle's writes, which SQLite would make poll.
	writer sync.Mutex

	mu      sync.Mutex
	changed chan struct{} // closed and replaced by every write, and by Close
	closed  bool
}

// Open opens the catalog in the file path, and creates it if there is none.
func Open(path string) (*DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if len(path) > MaxPathBytes {
		return nil, errcode.New(errcode.Usage,
			"the path of the catalog %s is longer than SQLite's limit of %d bytes; move the project higher up", path, MaxPathBytes)
	}
	if _, err = os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		err = create(path)
	}
	if err != nil {
		return nil, fmt.Errorf("open the catalog %s: %w", path, err)
	}
	db, err := connect(path)
	if err != nil {
		return nil, err
	}
	var version int
	switch err = db.pool.QueryRow("PRAGMA user_version").Scan(&version); {
	case err != nil:
		err = fmt.Errorf("open the catalog %s: %w", path, err)
	case version > formatVersion:
		err = errcode.Newer("the catalog "+path, version, formatVersion)
	case version < 1:
		err = errcode.New(errcode.Damaged, "%s is not a catalog; move it away to start an empty one", path)
	default:
		return db, nil
	}
	return nil, errors.Join(err, db.Close())
}

func connect(path string) (*DB, error) {
	dsn := url.URL{Scheme: "file", Path: path, RawQuery: "mode=rw&_txlock=immediate&" + url.Values{"_pragma": {
		"busy_timeout(5000)", "synchronous(NORMAL)", "foreign_keys(ON)", "temp_store(MEMORY)",
		"cache_size(-32768)", "mmap_size(1073741824)", "journal_size_limit(8388608)",
	}}.Encode()}
	pool, err := sql.Open("sqlite", dsn.String())
	return &DB{path: path, pool: pool, changed: make(chan struct{})}, err
}

// create builds a catalog under another name and links it into place, so that
// processes which race to make one all open the same, complete file.
func create(path string) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(dir, ".catalog-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := f.Close(); err != nil {
		return err
	}
	db, err := connect(f.Name())
	if err != nil {
		return err
	}
	_, err = db.pool.Exec(fmt.Sprintf(`PRAGMA synchronous = OFF; BEGIN; %s %s
		INSERT INTO commits (id, timestamp) VALUES ('%[3]s', '%[4]s');
		INSERT INTO branches (name, head) VALUES ('%[5]s', '%[3]s');
		PRAGMA user_version = %[6]d; COMMIT; PRAGMA journal_mode = WAL`,
		historySchema, strings.ReplaceAll(stateSchema, "{db}", "main"),
		Root, time.Now().UTC().Format(timeLayout), Main, formatVersion))
	if err = errors.Join(err, db.Close(), atomicfile.Sync(f.Name())); err != nil {
		return err
	}
	if err := os.Link(f.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return atomicfile.Sync(dir)
}

// Sync makes all commits so far survive a loss of power. Without it they
// survive the death of any process, and a loss of power may undo the newest.
func (db *DB) Sync() error {
	err := atomicfile.Sync(db.path + "-wal")
	if errors.Is(err, fs.ErrNotExist) {
		return nil // SQLite removes the log only after flushing its content
	}
	return err
}

// Close closes the catalog and ends its subscriptions.
func (db *DB) Close() error {
	db.mu.Lock()
	db.closed = true
	db.mu.Unlock()
	db.wake()
	return db.pool.Close()
}

func (db *DB) wake() {
	db.mu.Lock()
	defer db.mu.Unlock()
	close(db.changed)
	db.changed = make(chan struct{})
}
