package relocate

import (
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// Drafts are a workspace's two stored trees, under the names that a Move uses.
type Drafts struct{ Files, Virtual *tree.Draft }

func (d Drafts) find(name string) (*tree.Draft, string) {
	if path.IsAbs(name) {
		return d.Virtual, strings.TrimPrefix(strings.TrimPrefix(name, resolve.VirtualRoot), "/")
	}
	return d.Files, name
}

// Get returns the entry of a name.
func (d Drafts) Get(name string) (tree.Entry, bool) {
	draft, rel := d.find(name)
	return draft.Get(rel)
}

// List implements Tree.
func (d Drafts) List(dir string) []tree.Entry {
	draft, rel := d.find(dir)
	return draft.List(rel)
}

// Delete implements Tree.
func (d Drafts) Delete(name string) error {
	draft, rel := d.find(name)
	draft.Delete(rel)
	return nil
}

// Write stages the changed directories in batch, and returns the two roots.
func (d Drafts) Write(batch *cas.Batch) (files, virtual tree.Entry, err error) {
	files, filesErr := d.Files.Write(batch)
	virtual, err = d.Virtual.Write(batch)
	return files, virtual, errors.Join(filesErr, err)
}

// Apply fixes the files that a Survey found in drafts, stages new content in
// batch, and notes all that in r.
func (m Move) Apply(store *cas.Store, batch *cas.Batch, drafts Drafts, files []string, r *Report) error {
	for _, name := range files {
		draft, rel := drafts.find(name)
		e, ok := draft.Get(rel)
		if ok && tools.IsTransient(name) {
			draft.Delete(rel)
			continue
		} else if !ok || e.IsDir() {
			continue
		}
		fix, moved := Fix{Action: Rewrite, Mtime: e.Mtime}, e
		var err error
		if e.IsSymlink() {
			moved.Target = m.Target(e.Target)
		} else if fix, err = m.judgeStored(store, name, e); fix.Content != nil {
			moved.Size = int64(len(fix.Content))
			moved.Digest, err = batch.Add(fix.Content)
		}
		if err != nil {
			return err
		}
		r.Add(name, fix)
		if moved.Mtime = fix.Mtime; fix.Action == Drop {
			draft.Delete(rel)
		} else if fix.Action != Keep {
			draft.Put(rel, moved)
		}
	}
	return nil
}

func (m Move) judgeStored(store *cas.Store, name string, e tree.Entry) (Fix, error) {
	if e.Size == 0 || m.exempt(name) {
		return Fix{}, nil
	}
	f, err := store.Open(e.Digest, e.Size)
	if err != nil {
		return Fix{}, unreadable(name, err)
	}
	defer f.Close()
	return m.Judge(File{ReaderAt: f, Path: name, Size: e.Size, Mtime: e.Mtime})
}

func unreadable(name string, err error) error {
	return fmt.Errorf("read %s: %w", name, err)
}
