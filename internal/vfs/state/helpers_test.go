package state

import (
	"io"
	"os"
	"path"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/manifest"
)

type fataler interface {
	Helper()
	Fatalf(string, ...any)
}

func check(t fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func newVolume(t *testing.T) *Volume {
	store, err := cas.Open(t.TempDir())
	check(t, err)
	return openAt(t, t.TempDir(), store)
}

func openAt(t *testing.T, root string, store *cas.Store) *Volume {
	v, err := Open(root, store)
	check(t, err)
	t.Cleanup(func() { v.Close() })
	return v
}

func shadowPath(v *Volume, rel string) string { return filepath.Join(v.path("shadow"), rel) }

// write creates or overwrites a virtual file, and the directories above it.
func write(v *Volume, rel, content string) error {
	return v.Do(func(tx *Tx) error {
		dirName, name := path.Split(rel)
		dir, err := tx.MakeDirs(Virtual, dirName)
		if err != nil {
			return err
		}
		if n, ok := tx.Lookup(dir.ID, name); ok {
			if err := tx.PrepareWrite(n.ID, false); err != nil {
				return err
			}
			return os.WriteFile(tx.Shadow(n.ID).String(), []byte(content), 0)
		}
		at, err := tx.Prepare(dir.ID, name)
		if err == nil {
			err = os.WriteFile(at.String(), []byte(content), 0o644)
		}
		if err != nil {
			return err
		}
		st, _ := at.Lstat()
		_, err = tx.Insert(dir.ID, name, InodeFor(&st))
		return err
	})
}

// contents returns every file of /vrift with what it holds.
func contents(t fataler, v *Volume) (files map[string]string) {
	t.Helper()
	var walk func(tx *Tx, id manifest.ID, rel string)
	walk = func(tx *Tx, id manifest.ID, rel string) {
		check(t, tx.Load(id))
		n := tx.Node(id)
		for _, l := range tx.Children(id) {
			walk(tx, l.Inode, path.Join(rel, l.Name))
		}
		if n.Type() != unix.S_IFREG {
			return
		}
		f, err := os.Open(tx.Shadow(id).String())
		if Promoted(n) {
			f, err = tx.Object(n)
		}
		check(t, err)
		defer f.Close()
		data, err := io.ReadAll(f)
		check(t, err)
		files[rel] = string(data)
	}
	check(t, v.Do(func(tx *Tx) error {
		files = map[string]string{}
		walk(tx, manifest.ID(Virtual), "")
		return nil
	}))
	return files
}

func promote(t fataler, v *Volume) Promotion {
	t.Helper()
	p, err := v.Promote(0)
	check(t, err)
	return p
}

// die leaves the volume as a process does that is killed after act.
func die(t fataler, v *Volume, act func(tx *Tx)) {
	t.Helper()
	check(t, v.Do(func(*Tx) error { return nil }))
	tx := &Tx{Table: v.table, v: v}
	tx.Begin()
	act(tx)
	v.dropTable()
}
