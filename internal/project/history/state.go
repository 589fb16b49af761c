package history

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/snapshot"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/ledger"
)

// formatVersion is that of a commit's chunk, and of the files base.json and
// checkout.json in a workspace's .vrift.
const formatVersion = 1

// stateChunk is the one chunk of a user's branch. Each commit rewrites it.
const stateChunk catalog.ChunkID = "vrift:state"

// builtState is a workspace's whole content, in the store. The zero value is empty.
type builtState struct {
	Files   root   `json:"files"`
	Virtual root   `json:"virtual"`
	Rules   string `json:"rules"` // the fingerprint of what was left out
	// Origin is the directory that it was built in. Baked lists the files that
	// hold that path, and Young those written while the state was taken.
	Origin  string   `json:"origin"`
	Aliases []string `json:"aliases,omitempty"` // other spellings of Origin, through symbolic links
	Baked   paths    `json:"baked,omitempty"`
	Young   paths    `json:"young,omitempty"`
	// Stale lists the outputs that belong to Origin although no search may show it.
	Stale paths `json:"stale,omitempty"`
	// Bulk lists the files that still have fixed names.
	Bulk []ledger.Unit `json:"bulk,omitempty"`
	// Surveyed is the relocate.Rules by which Baked was found.
	Surveyed int `json:"surveyed,omitempty"`
}

// root is the top directory of a tree.
type root struct {
	Digest         cas.Digest `json:"digest"`
	Mode           uint32     `json:"mode"`
	Mtime          int64      `json:"mtime"`
	Subdirectories int64      `json:"subdirectories"`
}

func rootOf(e tree.Entry) root { return root{e.Digest, e.Mode & 0o7777, e.Mtime, e.Size} }

func (r root) entry() tree.Entry {
	if r.Digest.IsZero() {
		return tree.Entry{}
	}
	return tree.Entry{Digest: r.Digest, Mode: unix.S_IFDIR | r.Mode&0o7777, Mtime: r.Mtime, Size: r.Subdirectories}
}

// paths is a list with a NUL after each, which JSON keeps whether or not it is UTF-8.
type paths []byte

func pack(list []string) (p paths) {
	for _, path := range list {
		p = append(append(p, path...), 0)
	}
	return p
}

func (p paths) list() []string {
	if len(p) == 0 {
		return nil
	}
	return strings.Split(string(bytes.TrimSuffix(p, []byte{0})), "\x00")
}

// spellings returns the paths that may be baked in.
func (s builtState) spellings() []string { return append([]string{s.Origin}, s.Aliases...) }

func (s builtState) tree(store *cas.Store) *snapshot.Tree {
	return snapshot.Stored(store, s.Files.entry(), s.Virtual.entry(), s.Rules)
}

// published is the body of stateChunk.
type published struct {
	Version   int                  `json:"version"`
	Branch    string               `json:"branch"`
	Author    string               `json:"author"`
	Workspace buildindex.Workspace `json:"workspace"`
	State     builtState           `json:"state"`
	GitState
}

// load reads a commit. The catalog's first commit is an empty state on main.
func (p *Project) load(id catalog.CommitID) (published, error) {
	c := published{Branch: catalog.Main}
	chunk, err := p.db.Get(stateChunk, catalog.GetOptions{At: id, Include: catalog.Includes{Body: true}})
	if errors.As(err, new(*catalog.NotFoundError)) || err == nil && chunk == nil && id != catalog.Root {
		return c, errcode.New(errcode.NotFound, "there is no commit @%s; `vrift log` lists the commits", id)
	}
	if chunk == nil {
		return c, err
	}
	return c, decode("the commit @"+string(id), chunk.Body, &c)
}

func decode(what string, text []byte, into any) error {
	var header struct{ Version int }
	if _ = json.Unmarshal(text, &header); header.Version > formatVersion {
		return errcode.Newer(what, header.Version, formatVersion)
	}
	if json.Unmarshal(text, into) != nil || header.Version < 1 {
		return errcode.New(errcode.Damaged, "%s is damaged", what)
	}
	return nil
}

// base is what a workspace's changes are measured against. A fork starts with
// a copy of its parent's.
type base struct {
	Version int              `json:"version"`
	Branch  string           `json:"branch"`
	Commit  catalog.CommitID `json:"commit"`
	// State is the commit's, with the paths baked into it changed to this workspace's.
	State builtState `json:"state"`

	lost catalog.CommitID // the former base, if the catalog does not have it
}

const baseName = "base.json"

func basePath(dir string) string { return statePath(dir, baseName) }

// readBase returns the base of the workspace at dir: at first, the empty start of main.
func readBase(dir string) (base, error) {
	b := base{Branch: catalog.Main, Commit: catalog.Root}
	path := basePath(dir)
	if !exists(path) && wasCleaned(dir) {
		path = spareBasePath(dir)
	}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return b, nil
	} else if err != nil {
		return b, err
	}
	if err = decode(path, text, &b); errcode.Of(err) == errcode.Damaged {
		err = errcode.New(errcode.Damaged, "%w; delete it, and run `vrift rebase`", err)
	}
	return b, err
}

// baseOf returns a workspace's base. It starts afresh if the catalog does not know the
// base, as in a fork that has become a project of its own.
func (p *Project) baseOf(ws registry.Record) (base, error) {
	b, err := readBase(ws.Path)
	if err != nil {
		return b, err
	}
	commit, err := p.db.Get(catalog.ChunkID(b.Commit), catalog.GetOptions{})
	if commit == nil {
		b = base{Branch: catalog.Main, Commit: catalog.Root, lost: b.Commit}
	}
	return b, err
}

func (b base) write(dir string) error {
	b.Version = formatVersion
	text, err := json.Marshal(b)
	if err != nil {
		return err
	}
	return atomicfile.WriteFile(basePath(dir), text, 0o600)
}

// scan returns the trees of the workspace's base and of its present state.
func (s *session) scan(ctx context.Context) (before, now *snapshot.Tree, err error) {
	meter := ui.StartMeter("reading")
	defer meter.Stop()
	before = s.base.State.tree(s.Store)
	now, err = s.Scan(ctx, before, meter)
	return before, now, err
}
