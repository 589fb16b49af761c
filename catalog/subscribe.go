package catalog

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"
)

const (
	// MaxBuffer is how many events a catalog keeps for its subscribers.
	MaxBuffer     = 4096
	defaultBuffer = 1024
	// pollInterval bounds the delay of an event from another handle or process.
	pollInterval = 50 * time.Millisecond
)

// EventKind says what an Event reports.
type EventKind string

// The kinds of events.
const (
	Committed     EventKind = "commit"
	BranchCreated EventKind = "branch_created"
	BranchDeleted EventKind = "branch_deleted"
	// Lagged stands for events that were dropped. Read the state again.
	Lagged EventKind = "lagged"
)

// Event is one write to the catalog, by any process.
type Event struct {
	Kind   EventKind `json:"kind"`
	Branch string    `json:"branch,omitempty"`
	// Commit is the new commit. For a branch that was created or deleted, it
	// has only the ID of the head.
	Commit Commit `json:"commit,omitzero"`
	Missed int    `json:"missed,omitempty"` // writes dropped, whichever scopes they touched
}

// SubscribeOptions refines a subscription.
type SubscribeOptions struct {
	Branch string // all branches if empty
	Buffer int    // how many writes the subscriber may fall behind: 1,024 if 0
}

// Subscription is a position in the stream of writes. It holds no resources
// and never delays a writer: to unsubscribe, drop it. It is not safe for
// concurrent use.
type Subscription struct {
	db     *DB
	scopes []ChunkID
	opts   SubscribeOptions
	seen   int64
}

// Subscribe follows the writes from now on that touch any of scopes, or all
// writes if there are no scopes. A commit touches the chunks that it writes,
// removes or places, and the scopes that they are on, enter or leave. Every
// commit touches CommitsRoot. Every write touches BranchesRoot and the chunk
// of its branch. The scopes need not exist yet.
func (db *DB) Subscribe(scopes []ChunkID, opts SubscribeOptions) (*Subscription, error) {
	if opts.Buffer < 0 || opts.Buffer > MaxBuffer {
		return nil, malformed("a subscription's buffer holds at most %d events", MaxBuffer)
	}
	opts.Buffer = cmp.Or(opts.Buffer, defaultBuffer)
	s := &Subscription{db: db, scopes: slices.Clone(scopes), opts: opts}
	if err := db.read(func(t *tx) { s.seen = t.newestEvent() }); err != nil {
		return nil, err
	}
	return s, nil
}

// Next waits for the next event, whose write is then visible to any reader.
// It returns ctx's error if it would have to wait once ctx is done, and
// ErrClosed after the catalog's Close.
func (s *Subscription) Next(ctx context.Context) (Event, error) {
	for {
		var event Event
		seen := s.seen
		changed, _ := s.db.watch()
		err := s.db.read(func(t *tx) { event, seen = s.poll(t) })
		if _, closed := s.db.watch(); closed {
			return Event{}, ErrClosed
		}
		if err != nil {
			return Event{}, err
		}
		if s.seen = seen; event.Kind != "" {
			return event, nil
		}
		select {
		case <-ctx.Done():
			return Event{}, ctx.Err()
		case <-changed:
		case <-time.After(pollInterval):
		}
	}
}

func (db *DB) watch() (changed <-chan struct{}, closed bool) {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.changed, db.closed
}

// poll returns the next event of interest, if any, and the position after it.
func (s *Subscription) poll(t *tx) (Event, int64) {
	newest := t.newestEvent()
	if missed := newest - s.seen - int64(s.opts.Buffer); missed > 0 {
		return Event{Kind: Lagged, Missed: int(missed)}, s.seen + missed
	}
	for seq := s.seen + 1; seq <= newest && t.err == nil; seq++ {
		var e Event
		var scopes []byte
		t.one(into{&e.Kind, &e.Branch, &e.Commit.ID, &scopes}, `SELECT kind, branch, commit_id, scopes FROM events WHERE seq = ?`, seq)
		if s.opts.Branch != "" && e.Branch != s.opts.Branch {
			continue
		}
		var touched []ChunkID
		t.fail(json.Unmarshal(scopes, &touched))
		touched = append(touched, BranchesRoot, ChunkID(e.Branch))
		if e.Kind == Committed {
			var kept bool
			if e.Commit, kept = t.loadCommit(e.Commit.ID); !kept { // compacted meanwhile
				return Event{Kind: Lagged, Missed: 1}, seq
			}
			touched = append(append(touched, CommitsRoot), e.Commit.ChunksModified...)
			for _, p := range e.Commit.PlacementsModified {
				touched = append(touched, p.Chunk, p.Scope)
			}
		}
		if len(s.scopes) == 0 || slices.ContainsFunc(touched, func(id ChunkID) bool { return slices.Contains(s.scopes, id) }) {
			return e, seq
		}
	}
	return Event{}, newest
}

func (t *tx) newestEvent() (seq int64) {
	t.one(into{&seq}, `SELECT coalesce(max(seq), 0) FROM events`)
	return seq
}

// announce adds an event, which becomes visible with the write that it reports.
func (t *tx) announce(kind EventKind, branch string, commit CommitID, scopes []ChunkID) {
	t.exec(`INSERT INTO events VALUES (NULL, ?, ?, ?, ?)`, kind, branch, commit, list(scopes))
	t.exec(`DELETE FROM events WHERE seq <= last_insert_rowid() - ?`, MaxBuffer)
}
