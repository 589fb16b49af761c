package catalog

import (
	"encoding/json"
	"time"
)

// ChunkID names a chunk. A scope is a chunk that others are placed on.
type ChunkID string

// CommitID is a ULID. A commit's ID sorts after those of its ancestors.
type CommitID string

// What every catalog starts with.
const (
	// Main is the default branch.
	Main = "main"
	// Root is the empty first commit. All catalogs give it the same ID, so any
	// two histories have a common ancestor.
	Root CommitID = "00000000000000000000000000"
	// BranchesRoot is the virtual scope that holds a chunk for each branch.
	BranchesRoot ChunkID = "branches_root"
	// CommitsRoot is the virtual scope that holds a chunk for each commit in
	// the ancestry that is read, newest first.
	CommitsRoot ChunkID = "commits_root"
)

// PlacementType says how a chunk belongs to a scope.
type PlacementType string

const (
	// Instance makes the chunk a member, bound by the scope's contract.
	Instance PlacementType = "instance"
	// Relates says that the chunk is about the scope. No rule applies.
	Relates PlacementType = "relates"
)

// Spec holds the rules that a chunk sets for its instances.
type Spec struct {
	// Ordered gives every instance a Seq of its own.
	Ordered bool `json:"ordered,omitempty"`
	// Accepts names chunks that are placed on this one. Every instance must
	// also be an instance of exactly one of them.
	Accepts []string `json:"accepts,omitempty"`
	// Required lists the body keys that every instance has, and not as null.
	Required []string `json:"required,omitempty"`
	// Unique lists the body keys whose values no two instances share.
	Unique []string `json:"unique,omitempty"`
	// Propagate hands the rules down: they bind what is placed on this chunk's
	// instances, at any depth, and not those instances themselves.
	Propagate bool `json:"propagate,omitempty"`
}

// Placement is one scope that a chunk is on.
type Placement struct {
	Scope ChunkID       `json:"scope_id"`
	Type  PlacementType `json:"type"`
	Seq   *int64        `json:"seq,omitempty"`
}

// Chunk is a chunk as read. All but ID is filled only as Includes asks.
type Chunk struct {
	ID         ChunkID         `json:"id"`
	Name       string          `json:"name,omitempty"`
	Spec       *Spec           `json:"spec,omitempty"`
	Body       json.RawMessage `json:"body,omitempty"`
	Placements []Placement     `json:"placements,omitempty"` // by scope
	Rank       float64         `json:"rank,omitempty"`       // BM25: lower is better
	Snippet    string          `json:"snippet,omitempty"`    // matches are between « and »
}

// Includes selects what a read returns beside the head and the counts.
type Includes struct {
	Name, Spec, Body, Placements bool // of each chunk

	Chunks     bool // the chunks of the intersection
	Dimensions bool
	Edges      bool // of each dimension; implies Dimensions

	Rank, Snippet bool // of each chunk, given a Match
}

// Shape includes the dimensions alone.
func Shape() Includes { return Includes{Dimensions: true} }

// Content includes the chunks with their names, bodies and placements.
func Content() Includes { return Includes{Chunks: true, Name: true, Body: true, Placements: true} }

// All includes everything.
func All() Includes { return Includes{true, true, true, true, true, true, true, true, true} }

// Edge counts the chunks of some set that are placed on one scope.
type Edge struct {
	ID       ChunkID `json:"id"`
	Name     string  `json:"name,omitempty"`
	Count    int     `json:"count"`
	Instance int     `json:"instance"`
	Relates  int     `json:"relates"`
}

// Dimension is a scope that chunks of the intersection are placed on, with
// their number. Its Edges are the scopes outside the result's dimensions that
// any of its chunks, in the intersection or not, are placed on.
type Dimension struct {
	Edge
	Edges []Edge `json:"edges,omitempty"`
}

// Commit is the record of one declaration.
type Commit struct {
	ID         CommitID  `json:"id"`
	Parent     CommitID  `json:"parent_id,omitempty"`
	Timestamp  time.Time `json:"timestamp"`
	Message    string    `json:"message,omitempty"`
	DispatchID string    `json:"dispatch_id,omitempty"`

	// ChunksModified lists the chunks written or removed, in the order of the
	// declaration, so it tells the caller which IDs were generated.
	ChunksModified []ChunkID `json:"chunks_modified,omitempty"`
	// PlacementsModified lists the placements that were made, restated or
	// removed, by chunk and then scope.
	PlacementsModified []PlacementKey `json:"placements_modified,omitempty"`
}

// PlacementKey identifies a placement.
type PlacementKey struct {
	Chunk ChunkID `json:"chunk_id"`
	Scope ChunkID `json:"scope_id"`
}

// Branch is a named head.
type Branch struct {
	Name string   `json:"name"`
	Head CommitID `json:"head"`
}
