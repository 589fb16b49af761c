package catalog_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/vrift/vrift/catalog"
)

func subscribe(t *testing.T, db *catalog.DB, opts catalog.SubscribeOptions, scopes ...catalog.ChunkID) *catalog.Subscription {
	t.Helper()
	s, err := db.Subscribe(scopes, opts)
	check(t, err)
	return s
}

// drain returns the events that are ready, each as its kind and subject.
func drain(t *testing.T, s *catalog.Subscription) (events []string) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for {
		e, err := s.Next(ctx)
		if errors.Is(err, context.Canceled) {
			return events
		}
		check(t, err)
		switch e.Kind {
		case catalog.Committed:
			events = append(events, fmt.Sprint(e.Commit.ChunksModified))
		case catalog.Lagged:
			events = append(events, fmt.Sprint("lagged ", e.Missed))
		default:
			events = append(events, fmt.Sprint(e.Kind, " ", e.Branch))
		}
	}
}

func TestEventsAreFilteredByScope(t *testing.T) {
	db := open(t)
	none := catalog.SubscribeOptions{}
	scope, commits := subscribe(t, db, none, "s"), subscribe(t, db, none, catalog.CommitsRoot)
	side, branches := subscribe(t, db, catalog.SubscribeOptions{Branch: "side"}), subscribe(t, db, none, catalog.BranchesRoot)
	put(t, db, chunk("s", ""))
	put(t, db, chunk("a", "", "s"))
	put(t, db, chunk("elsewhere", ""))
	put(t, db, chunk("a", `{"changed": true}`))
	_, err := try(db, chunk("refused", "", "s", "missing"))
	same(t, outcome(err), "not found")
	put(t, db, catalog.ChunkDeclaration{ID: "a", Remove: true})
	_, err = db.CreateBranch("side", catalog.Root)
	check(t, errors.Join(err, db.DeleteBranch("side")))

	same(t, drain(t, scope), []string{"[s]", "[a]", "[a]", "[a]"})
	same(t, drain(t, commits), []string{"[s]", "[a]", "[elsewhere]", "[a]", "[a]"})
	same(t, drain(t, side), []string{"branch_created side", "branch_deleted side"})
	same(t, len(drain(t, branches)), 7)
}

func TestSlowSubscriberLosesTheOldest(t *testing.T) {
	db := open(t)
	s := subscribe(t, db, catalog.SubscribeOptions{Buffer: 2})
	for _, id := range []catalog.ChunkID{"a", "b", "c", "d", "e"} {
		put(t, db, chunk(id, ""))
	}
	same(t, drain(t, s), []string{"lagged 3", "[d]", "[e]"})
}

func TestEventsCrossHandlesUntilClose(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	reader, writer := openAt(t, path), openAt(t, path)
	s := subscribe(t, reader, catalog.SubscribeOptions{})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	time.AfterFunc(20*time.Millisecond, func() { _, _ = try(writer, chunk("a", "")) })
	event, err := s.Next(ctx)
	check(t, err)
	same(t, ids(t, reader, catalog.ScopeOptions{At: event.Commit.ID}), "a")

	time.AfterFunc(20*time.Millisecond, func() { _ = reader.Close() })
	if _, err := s.Next(ctx); !errors.Is(err, catalog.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}
