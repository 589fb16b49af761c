package buildindex

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/vrift/vrift/catalog"
)

// spoolInterval is how often a watcher looks for finished runs.
const spoolInterval = 100 * time.Millisecond

// Event is one line of a watch.
type Event struct {
	// Event is "commit", "run", "label", "unlabel", "branch_created",
	// "branch_deleted", or "lagged" in place of Missed writes.
	Event   string  `json:"event"`
	Branch  string  `json:"branch,omitempty"`
	Commit  string  `json:"commit,omitempty"` // as @ID
	Message string  `json:"message,omitempty"`
	Record  *Record `json:"record,omitempty"`
	Label   string  `json:"label,omitempty"`
	Missed  int     `json:"missed,omitempty"`
}

// Watch calls ready, and then emit for all that any process adds to the
// catalog, until ctx is done. With scopes, it reports only what is on any of them.
func (b *Book) Watch(ctx context.Context, scopes []string, ready func(), emit func(Event) error) error {
	// Subscribing to everything lets a scope's short name be resolved once it exists.
	stream, err := b.db.Subscribe(nil, catalog.SubscribeOptions{})
	if err != nil {
		return err
	}
	ready()
	for ctx.Err() == nil {
		turn, cancel := context.WithTimeout(ctx, spoolInterval)
		write, err := stream.Next(turn)
		cancel()
		var events []Event
		if err == nil {
			events, err = b.describe(write, scopes)
		} else if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
			err = b.ImportSpool()
		}
		for _, e := range events {
			if err == nil {
				err = emit(e)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (b *Book) describe(write catalog.Event, scopes []string) ([]Event, error) {
	wanted := func(on ...string) bool {
		return len(scopes) == 0 || slices.ContainsFunc(scopes, func(name string) bool {
			return slices.ContainsFunc(prefixes, func(prefix string) bool {
				return slices.Contains(on, prefix+name)
			})
		})
	}
	commit := write.Commit
	switch {
	case write.Kind == catalog.Lagged:
		return []Event{{Event: string(write.Kind), Missed: write.Missed}}, nil
	case write.Branch == Branch:
		return b.describeRecords(commit, wanted)
	case wanted(BranchPrefix+write.Branch) || write.Kind == catalog.Committed && wanted(Commits):
		return []Event{{Event: string(write.Kind), Branch: write.Branch, Commit: "@" + string(commit.ID), Message: commit.Message}}, nil
	}
	return nil, nil
}

// describeRecords finds the runs and labels in a commit of Branch.
func (b *Book) describeRecords(commit catalog.Commit, wanted func(...string) bool) (events []Event, err error) {
	for _, p := range commit.PlacementsModified {
		_, scope := split(p.Scope)
		if scope != Runs && !isLabelName(scope) {
			continue
		}
		chunk, err := b.db.Get(p.Chunk, catalog.GetOptions{At: commit.ID, Include: catalog.Content()})
		if errors.As(err, new(*catalog.NotFoundError)) {
			return []Event{{Event: string(catalog.Lagged), Missed: 1}}, nil // compacted meanwhile
		} else if err != nil {
			return nil, err
		} else if chunk == nil {
			continue // trimmed
		}
		record, err := b.decode(*chunk)
		switch {
		case err != nil:
			return nil, err
		case !wanted(append([]string{scope}, record.Scopes...)...):
		case scope == Runs:
			events = append(events, Event{Event: "run", Record: &record})
		case slices.Contains(record.Scopes, scope):
			events = append(events, Event{Event: "label", Label: scope, Record: &record})
		default:
			events = append(events, Event{Event: "unlabel", Label: scope, Record: &record})
		}
	}
	return events, nil
}
