// Package stowed remembers, out of the checkout, what `vrift stow` has made a
// binding. The only name of stowed data is in .vrift, which `git clean -xdf`
// deletes even when it is told to spare the data's path.
//
// The note is stowed.json among the workspace's private files. Each item names the
// token in .vrift/stowed, and is lost once that file is gone or holds another.
package stowed

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

const (
	formatVersion = 1
	// KeptDays is how long lost data stays in the store after the user was told.
	KeptDays = 30
)

// Item is one stowed path, as it was last noted.
type Item struct {
	Path  []byte     `json:"path"` // from the workspace's root; not always UTF-8
	Entry tree.Entry `json:"entry"`
	Token string     `json:"token"`
	Told  time.Time  `json:"told,omitzero"` // when the user learnt of its loss
}

type content struct {
	Version int    `json:"version"`
	Items   []Item `json:"items"`
}

// Note is the stowed paths of one workspace. It need not exist.
type Note struct {
	root  string
	store *cas.Store
}

// Of returns the note of the workspace at root.
func Of(root string, store *cas.Store) Note { return Note{root, store} }

func (n Note) tokenFile() string { return filepath.Join(n.root, state.Dir, "stowed") }

func (n Note) token() string {
	text, _ := os.ReadFile(n.tokenFile())
	return string(text)
}

func (n Note) file() (string, error) {
	record, _, err := gcroots.For(n.store, n.root)
	return filepath.Join(record.Private(), "stowed.json"), err
}

// Items returns what is stowed, and what is lost but still kept.
func (n Note) Items() ([]Item, error) {
	file, err := n.file()
	var text []byte
	if err == nil {
		text, err = os.ReadFile(file)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var c content
	if _ = json.Unmarshal(text, &c); c.Version > formatVersion {
		return nil, errcode.Newer(file, c.Version, formatVersion)
	}
	return slices.DeleteFunc(c.Items, func(i Item) bool {
		return !i.Told.IsZero() && time.Since(i.Told) > KeptDays*24*time.Hour
	}), err
}

// Has reports whether rel is stowed, and not lost.
func (n Note) Has(rel string) bool {
	items, _ := n.Items()
	return slices.ContainsFunc(items, func(i Item) bool { return string(i.Path) == rel && i.Token == n.token() })
}

// Lost returns the items whose volume is gone.
func (n Note) Lost() ([]Item, error) {
	items, err := n.Items()
	return slices.DeleteFunc(items, func(i Item) bool { return i.Token == n.token() }), err
}

func (n Note) update(change func([]Item) []Item) error {
	file, err := n.file()
	if err == nil {
		err = os.MkdirAll(filepath.Dir(file), 0o700)
	}
	if err != nil {
		return err
	}
	lock, err := filelock.Open(file+".lock", os.O_RDWR|os.O_CREATE, unix.LOCK_EX)
	if err != nil {
		return err
	}
	defer filelock.Close(lock)
	items, err := n.Items()
	if err != nil {
		return err
	}
	text, err := json.Marshal(content{formatVersion, change(items)})
	if old, _ := os.ReadFile(file); err != nil || slices.Equal(old, text) {
		return err
	}
	return atomicfile.WriteFile(file, text, 0o600)
}

// Add notes that e is bound at rel. The caller must keep other stows out.
func (n Note) Add(rel string, e tree.Entry) error {
	token := n.token()
	if token == "" {
		token = rand.Text()
		if err := atomicfile.WriteFile(n.tokenFile(), []byte(token), 0o600); err != nil {
			return err
		}
	}
	return n.update(func(items []Item) []Item {
		items = slices.DeleteFunc(items, func(i Item) bool { return string(i.Path) == rel && i.Token == token })
		return append(items, Item{Path: []byte(rel), Entry: e, Token: token})
	})
}

// Forget drops the items for which drop is true.
func (n Note) Forget(drop func(Item) bool) error {
	if items, err := n.Items(); !slices.ContainsFunc(items, drop) {
		return err
	}
	return n.update(func(items []Item) []Item { return slices.DeleteFunc(items, drop) })
}

// ForgetLost gives up what is lost.
func (n Note) ForgetLost() error {
	return n.Forget(func(i Item) bool { return i.Token != n.token() })
}

// Refresh brings what is not lost up to date with the volume.
func (n Note) Refresh() error {
	items, err := n.Items()
	token := n.token()
	if !slices.ContainsFunc(items, func(i Item) bool { return i.Token == token }) {
		return err
	}
	v, err := state.Open(n.root, n.store)
	if err != nil {
		return err
	}
	defer v.Close()
	return n.update(func(items []Item) (kept []Item) {
		for _, i := range items {
			if i.Token == token {
				e, err := v.Entry(state.Bound, string(i.Path))
				if errcode.Of(err) == errcode.NotFound && v.Current() && n.token() == token {
					continue // hydrated, or removed in a run
				} else if err == nil {
					i.Entry = e
				}
			}
			kept = append(kept, i)
		}
		return kept
	})
}

// News returns the lost paths that the user has not been told of, once.
func (n Note) News() (paths []string) {
	untold := func(i Item) bool { return i.Told.IsZero() && i.Token != n.token() }
	if items, _ := n.Items(); !slices.ContainsFunc(items, untold) {
		return nil
	}
	_ = n.update(func(items []Item) []Item { // or else the user is told again
		for at, i := range items {
			if untold(i) {
				paths, items[at].Told = append(paths, string(i.Path)), time.Now()
			}
		}
		return items
	})
	return paths
}
