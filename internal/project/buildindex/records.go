// Package buildindex keeps what a project knows about its builds in the catalog:
// a chunk for each run and each published commit, placed on named scopes. All
// of it lives on a branch of its own, so recording never moves a user's.
package buildindex

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/registry"
)

// Branch holds the records. No user's branch starts with a dot.
const Branch = ".records"

const formatVersion = 1

// Kind says what a record is about. A chunk's ID is its kind, a colon and a key.
type Kind string

// The kinds of records.
const (
	KindRun    Kind = "run"    // by a ULID
	KindCommit Kind = "commit" // by its ID
	KindFile   Kind = "file"   // by its path; exists only to carry labels
	KindScope  Kind = "scope"  // by its name
)

// ID returns the ID of the record of this kind with the given key.
func (k Kind) ID(key string) catalog.ChunkID { return catalog.ChunkID(string(k) + ":" + key) }

func split(id catalog.ChunkID) (Kind, string) {
	kind, key, _ := strings.Cut(string(id), ":")
	return Kind(kind), key
}

// The scopes that vrift fills. Those of branches, workspaces and programs have
// the prefixes below, which no label can have.
const (
	Runs      = "runs"
	Succeeded = "succeeded"
	Failed    = "failed"
	Commits   = "commits"
	// Protected is the label of the branches that take no commits.
	Protected = "protected"

	BranchPrefix    = "branch:"
	WorkspacePrefix = "workspace:"
	ProgramPrefix   = "program:"
)

var (
	builtIn = []string{Runs, Succeeded, Failed, Commits}
	// prefixes lists those that a user may leave off a scope's name, in the order tried.
	prefixes = []string{"", ProgramPrefix, WorkspacePrefix, BranchPrefix}
)

func isLabelName(name string) bool {
	return !slices.Contains(builtIn, name) && !strings.Contains(name, ":")
}

// The specs of the built-in scopes. A run's seq is the number of bytes of all
// runs up to its end, which orders them and tells what trimming will free.
var specs = map[string]catalog.Spec{
	Runs:    {Ordered: true, Required: []string{"command", "outcome", "started"}},
	Commits: {Required: []string{"branch", "time"}},
}

// Book is the records of one project.
type Book struct {
	db      *catalog.DB
	root    string // the source root, which holds the spool
	maxRuns int
	whole   *catalog.DB // see texts
}

// Open returns the records in a project's catalog.
func Open(db *catalog.DB, root string, maxRuns int) (*Book, error) {
	b := &Book{db: db, root: root, maxRuns: maxRuns}
	branch, err := db.Get(Branch, catalog.GetOptions{})
	if err == nil && branch == nil {
		if _, err = db.CreateBranch(Branch, catalog.Root); errors.As(err, new(*catalog.NameCollisionError)) {
			err = nil
		}
	}
	return b, err
}

func (b *Book) get(id catalog.ChunkID, include catalog.Includes) (*catalog.Chunk, error) {
	return b.db.Get(id, catalog.GetOptions{Branch: Branch, Include: include})
}

// Has reports whether there is a record with this ID.
func (b *Book) Has(id catalog.ChunkID) (bool, error) {
	chunk, err := b.get(id, catalog.Includes{})
	return chunk != nil, err
}

// write commits d, and makes the scopes and files that it places or places on.
// Trimming removes scopes that are empty, so this starts over if it raced that.
func (b *Book) write(d catalog.Declaration, dispatch string) error {
	for attempt := 0; ; attempt++ {
		full := d
		full.Chunks = slices.Clone(d.Chunks)
		for _, p := range d.Placements {
			for _, id := range []catalog.ChunkID{p.Chunk, p.Scope} {
				kind, key := split(id)
				if kind != KindScope && kind != KindFile ||
					slices.ContainsFunc(full.Chunks, func(c catalog.ChunkDeclaration) bool { return c.ID == id }) {
					continue
				}
				if exists, err := b.Has(id); err != nil {
					return err
				} else if !exists {
					full.Chunks = append(full.Chunks, catalog.ChunkDeclaration{ID: id, Name: key, Spec: specs[key]})
				}
			}
		}
		_, err := b.db.Commit(full, catalog.CommitOptions{Branch: Branch, DispatchID: dispatch})
		if attempt > 0 || !errors.As(err, new(*catalog.NotFoundError)) {
			return err
		}
	}
}

// member declares a record as an instance of scopes.
func member(id catalog.ChunkID, body any, scopes ...string) (catalog.Declaration, error) {
	text, err := json.Marshal(body)
	d := catalog.Declaration{Chunks: []catalog.ChunkDeclaration{{ID: id, Body: text}}}
	for _, name := range scopes {
		d.Placements = append(d.Placements, catalog.PlacementDeclaration{Chunk: id, Scope: KindScope.ID(printable(name))})
	}
	return d, err
}

// printable makes any file name fit to be part of a scope's name.
func printable(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return utf8.RuneError
		}
		return r
	}, name)
}

// Workspace is where something happened.
type Workspace struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Path string `json:"path"`
}

// Commit is the record of a published commit.
type Commit struct {
	Version   int       `json:"version"`
	Message   string    `json:"message"`
	Branch    string    `json:"branch"`
	Author    string    `json:"author"`
	Time      time.Time `json:"time"`
	Workspace Workspace `json:"workspace"`
}

// AddCommit records a published commit, so that it can be found and labelled.
func (b *Book) AddCommit(id catalog.CommitID, c Commit) error {
	c.Version = formatVersion
	d, err := member(KindCommit.ID(string(id)), c, Commits, BranchPrefix+c.Branch, WorkspacePrefix+c.Workspace.Name)
	if err != nil {
		return err
	}
	return b.write(d, string(id))
}

const maxLabelBytes = 200

// Label places a record on the scopes of the given names, or takes it off them.
func (b *Book) Label(id catalog.ChunkID, labels []string, remove bool) error {
	var d catalog.Declaration
	for _, name := range slices.Compact(slices.Sorted(slices.Values(labels))) {
		switch {
		case slices.Contains(builtIn, name):
			return errcode.New(registry.InvalidName, "vrift fills the scope %q by itself; choose another name", name)
		case strings.TrimSpace(name) == "" || len(name) > maxLabelBytes || name != printable(name) || strings.Contains(name, ":"):
			return errcode.New(registry.InvalidName,
				"%.250q cannot be a label; choose up to %d bytes of printable text without a colon", name, maxLabelBytes)
		case KindScope.ID(name) == id:
			return errcode.New(errcode.Usage, "the scope %q cannot be its own label", name)
		}
		if remove {
			if has, err := b.HasLabel(id, name); err != nil || !has {
				return errors.Join(err, errcode.New(errcode.NotFound, "%s has no label %q", id, name))
			}
		}
		d.Placements = append(d.Placements,
			catalog.PlacementDeclaration{Chunk: id, Scope: KindScope.ID(name), Type: catalog.Relates, Remove: remove})
	}
	if err := b.write(d, ""); err != nil {
		return fmt.Errorf("label %s: %w", id, err)
	}
	return b.db.Sync()
}

// HasLabel reports whether a record is on the scope of that name.
func (b *Book) HasLabel(id catalog.ChunkID, name string) (bool, error) {
	chunk, err := b.get(id, catalog.Includes{Placements: true})
	return chunk != nil && slices.ContainsFunc(chunk.Placements, func(p catalog.Placement) bool {
		return p.Scope == KindScope.ID(name)
	}), err
}
