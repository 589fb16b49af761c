package manifest

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/bmatsuo/lmdb-go/lmdb"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
)

func sample(number uint64) Change {
	id := ID(number + 2)
	return Change{
		Number: number,
		Inodes: []Inode{{ID: id, Generation: 7, Mode: 0o100644, Flags: Hashed, Size: 3, Mtime: -5, Digest: cas.Sum([]byte("abc"))}},
		Links:  []Link{{Dir: 1, Name: fmt.Sprint(number, "\n\xff", strings.Repeat("n", 240)), Inode: id, Serial: number}},
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newJournal(t *testing.T, changes ...Change) (j Journal, sizes []int64) {
	f, err := os.Create(filepath.Join(t.TempDir(), "journal"))
	check(t, err)
	t.Cleanup(func() { f.Close() })
	j.File = f
	var size int64
	for _, c := range changes {
		size, err = j.Append(size, c)
		check(t, err)
		sizes = append(sizes, size)
	}
	return j, sizes
}

func TestJournalKeepsWholeChangesWhereverItIsCut(t *testing.T) {
	changes := []Change{sample(1), sample(2), sample(3)}
	j, sizes := newJournal(t, changes...)
	for size, whole := sizes[2], 3; size >= 0; size-- {
		if whole > 0 && size < sizes[whole-1] {
			whole--
		}
		check(t, j.File.Truncate(size))
		got, _, err := j.Read()
		check(t, err)
		if len(got) != whole || whole > 0 && !reflect.DeepEqual(got, changes[:whole]) {
			t.Fatalf("cut at %d: got %+v, want the first %d changes", size, got, whole)
		}
	}
}

func TestJournalEndsAtDamage(t *testing.T) {
	j, sizes := newJournal(t, sample(1), sample(2), sample(3))
	_, err := j.File.WriteAt([]byte("damage"), sizes[0]+30)
	check(t, err)
	if got, size, err := j.Read(); len(got) != 1 || size != sizes[0] || err != nil {
		t.Fatalf("got %d changes in %d bytes, %v", len(got), size, err)
	}
}

func openDB(t *testing.T, path string) *DB {
	db, err := Open(path)
	check(t, err)
	return db
}

func TestDBGrowsAndAppliesEachChangeOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "manifest.lmdb")
	const count = 30000 // several times LMDB's first map
	var changes []Change
	for n := range uint64(count) {
		changes = append(changes, sample(n+1))
	}
	removal := Change{Number: count + 1, Inodes: []Inode{{ID: 3}}, Links: []Link{{Dir: 1, Name: changes[0].Links[0].Name}}}
	db := openDB(t, path)
	check(t, db.Apply(append(changes, removal)))
	check(t, db.Apply(changes[:1])) // as from a journal that a crash left behind
	check(t, db.Close())

	db = openDB(t, path)
	defer db.Close()
	all, err := db.Load()
	check(t, err)
	if all.Number != count+1 || len(all.Inodes) != count-1 || len(all.Links) != count-1 || all.Inodes[0] != changes[1].Inodes[0] {
		t.Fatalf("got change %d with %d inodes and %d links, first %+v", all.Number, len(all.Inodes), len(all.Links), all.Inodes[0])
	}
}

func TestNewerFormatsAreRefused(t *testing.T) {
	j, _ := newJournal(t, sample(1))
	_, err := j.File.WriteAt([]byte{formatVersion + 1}, int64(len(journalMagic)))
	check(t, err)
	if _, _, err := j.Read(); errcode.Of(err) != errcode.NewerFormat {
		t.Errorf("journal: got %v", err)
	}

	db := openDB(t, filepath.Join(t.TempDir(), "manifest.lmdb"))
	defer db.Close()
	check(t, db.env.Update(func(txn *lmdb.Txn) error {
		dbi, _ := txn.OpenRoot(0)
		return txn.Put(dbi, []byte{keyState}, binary.AppendUvarint(nil, formatVersion+1), 0)
	}))
	if _, err := db.Load(); errcode.Of(err) != errcode.NewerFormat {
		t.Errorf("load: got %v", err)
	}
	if err := db.Apply([]Change{sample(1)}); errcode.Of(err) != errcode.NewerFormat {
		t.Errorf("apply: got %v", err)
	}
}

func TestDamagedDBNamesItselfAndTheRemedy(t *testing.T) {
	path := filepath.Join(t.TempDir(), "manifest.lmdb")
	check(t, os.WriteFile(path, []byte(strings.Repeat("junk", 4096)), 0o600))
	if _, err := Open(path); errcode.Of(err) != errcode.Damaged || !strings.Contains(err.Error(), path) {
		t.Fatalf("got %v", err)
	}
}
