package cas

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vrift/vrift/internal/base/errcode"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t *testing.T) *Store {
	t.Helper()
	s, err := Open(t.TempDir())
	must(t, err)
	return s
}

func countFiles(t *testing.T, dir string) (n int) {
	t.Helper()
	must(t, filepath.WalkDir(dir, func(_ string, e fs.DirEntry, err error) error {
		if err == nil && !e.IsDir() {
			n++
		}
		return err
	}))
	return n
}

func TestDigestIsBLAKE3(t *testing.T) {
	const empty = "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262"
	var d Digest
	must(t, d.UnmarshalText([]byte(empty)))
	if Sum(nil) != d || d.String() != empty {
		t.Errorf("Sum(nil) = %s, want %s", Sum(nil), empty)
	}
	for _, bad := range []string{"", empty[2:], empty + "00", "zz" + empty[2:]} {
		if d.UnmarshalText([]byte(bad)) == nil {
			t.Errorf("%q was taken for a digest", bad)
		}
	}
}

func TestFilesAroundTheChunkSize(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	s := newStore(t)
	for _, size := range []int{0, 1, chunkSize - 1, chunkSize, chunkSize + 1, 3*chunkSize + 7} {
		data := bytes.Repeat([]byte("0123456"), size)[:size]
		b := s.NewBatch()
		d, n, err := b.AddFile(bytes.NewReader(data))
		must(t, errors.Join(err, b.Commit()))
		info, err := os.Stat(s.Path(d))
		must(t, err)
		got, err := s.ReadAll(d)
		if err != nil || !bytes.Equal(got, data) || n != int64(size) {
			t.Errorf("size %d: stored %d bytes, read %d: %v", size, n, len(got), err)
		}
		if info.Mode() != ObjectMode || info.ModTime().Unix() != VerifiedTime {
			t.Errorf("size %d: not verified: %v, %v", size, info.Mode(), info.ModTime())
		}
	}
}

// changing holds other bytes each time it is read from the start.
type changing struct{ reads atomic.Int32 }

func (c *changing) ReadAt(p []byte, offset int64) (int, error) {
	if offset == 0 {
		c.reads.Add(1)
	}
	return bytes.NewReader(bytes.Repeat([]byte{byte(c.reads.Load())}, 2*chunkSize)).ReadAt(p, offset)
}

func TestChangingFileIsNamedByWhatWasStored(t *testing.T) {
	s := newStore(t)
	b := s.NewBatch()
	d, _, err := b.AddFile(&changing{})
	must(t, errors.Join(err, b.Commit(), s.Verify(d)))
}

func TestConcurrentWriters(t *testing.T) {
	root := t.TempDir()
	const objects = 40
	var g errgroup.Group
	for range 8 {
		g.Go(func() error {
			s, err := Open(root)
			for i := 0; i < objects && err == nil; i++ {
				var d Digest
				if d, err = s.Put(fmt.Append(nil, i)); err == nil {
					err = s.Verify(d)
				}
			}
			return err
		})
	}
	must(t, g.Wait())
	if n := countFiles(t, root+"/tmp") + countFiles(t, root+"/objects"); n != objects {
		t.Errorf("%d files, want %d objects", n, objects)
	}
}

func TestLargeBatchOnAnotherFileSystem(t *testing.T) {
	root, err := os.MkdirTemp("/dev/shm", "vrift-test-")
	if err != nil {
		t.Skip("no tmpfs to write to:", err)
	}
	defer os.RemoveAll(root)
	s, err := Open(root)
	must(t, err)
	source := filepath.Join(t.TempDir(), "source")
	must(t, os.WriteFile(source, []byte("from disk"), 0o600))
	f, err := os.Open(source)
	must(t, err)
	defer f.Close()

	const objects = 2*waveSize + 5
	b := s.NewBatch()
	var g errgroup.Group
	for range 3 {
		g.Go(func() error {
			_, _, err := b.AddFile(f)
			for i := 1; i < objects && err == nil; i++ {
				_, err = b.Add(fmt.Append(nil, i))
			}
			return err
		})
	}
	must(t, errors.Join(g.Wait(), b.Commit()))
	seen := 0
	must(t, s.Walk(func(d Digest, _ int64) error {
		seen++
		return s.Verify(d)
	}))
	if left := countFiles(t, s.tempDir()); seen != objects || left != 0 {
		t.Errorf("%d objects and %d temporary files, want %d and none", seen, left, objects)
	}
}

func TestDiscardLeavesNothing(t *testing.T) {
	s := newStore(t)
	b := s.NewBatch()
	_, err := b.Add([]byte("never committed"))
	must(t, err)
	b.Discard()
	must(t, b.Commit())
	if n := countFiles(t, s.tempDir()) + countFiles(t, s.objectDir()); n != 0 {
		t.Errorf("%d files are left", n)
	}
}

func TestDamageIsNamedAndRepaired(t *testing.T) {
	data := []byte("the right bytes")
	for name, damage := range map[string]func(path string) error{
		"deleted":   os.Remove,
		"truncated": func(path string) error { return os.Truncate(path, 3) },
		"altered":   func(path string) error { return os.WriteFile(path, bytes.ToUpper(data), 0) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newStore(t)
			d, err := s.Put(data)
			must(t, errors.Join(err, os.Chmod(s.Path(d), 0o600), damage(s.Path(d))))
			_, openErr := s.Open(d, int64(len(data)))
			_, readErr := s.ReadAll(d)
			for _, err := range []error{openErr, readErr, s.Verify(d), s.CopyTo(io.Discard, d)} {
				if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), s.Path(d)) {
					t.Errorf("got %v, want the damaged object's name", err)
				}
			}
			_, err = s.Put(data)
			must(t, errors.Join(err, s.Verify(d)))
		})
	}
}

func TestCopiedObjectIsVerifiedAgain(t *testing.T) {
	s := newStore(t)
	d, err := s.Put([]byte("x"))
	must(t, errors.Join(err, os.Remove(s.Path(d)), os.WriteFile(s.Path(d), []byte("x"), 0o600)))
	if !s.Has(d, 1) {
		t.Fatal("an intact copy counts as missing")
	}
	if info, err := os.Stat(s.Path(d)); err != nil || info.Mode() != ObjectMode {
		t.Errorf("not verified again: %v, %v", info, err)
	}
}

func TestUnknownVersionsAreRefused(t *testing.T) {
	for version, want := range map[string]errcode.Code{"2\n": errcode.NewerFormat, "": errcode.Damaged, "one": errcode.Damaged} {
		root := t.TempDir()
		must(t, os.WriteFile(filepath.Join(root, "VERSION"), []byte(version), 0o600))
		if _, err := Open(root); errcode.Of(err) != want {
			t.Errorf("version %q: got %v, want the code %s", version, err, want)
		}
	}
}

func TestLargeFileIsCopiedWhileItIsHashed(t *testing.T) {
	for _, size := range []int{4 * copyStep, 9*copyStep + 12345} {
		s, data := newStore(t), make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
		for _, dir := range []string{t.TempDir(), "/dev/shm"} { // the kernel does not copy between the two
			f, err := os.CreateTemp(dir, "")
			must(t, err)
			_, err = f.Write(data)
			must(t, errors.Join(err, os.Remove(f.Name())))
			b := s.NewBatch()
			d, n, err := b.AddNewFile(f)
			must(t, errors.Join(err, b.Commit(), f.Close()))
			b.Discard()
			if d != Sum(data) || n != int64(size) || s.Verify(d) != nil {
				t.Errorf("%d bytes from %s: stored %d as %s", size, dir, n, d)
			}
			must(t, os.Remove(s.Path(d)))
		}
	}
}

func TestUnverifiedObjectIsCheckedOnFirstUse(t *testing.T) {
	s := newStore(t)
	commit := func(text string, meanwhile func()) Digest {
		b := s.NewBatch()
		defer b.Discard()
		d, err := b.Add([]byte(text))
		meanwhile()
		must(t, errors.Join(err, b.CommitUnverified()))
		return d
	}
	verified := func(d Digest) bool {
		info, err := os.Stat(s.Path(d))
		return err == nil && info.ModTime().Unix() == VerifiedTime
	}
	if d := commit("kept", func() {}); verified(d) || !s.Has(d, 4) || !verified(d) {
		t.Error("want the object unverified, and verified by its first use")
	}

	// A power cut may keep the name and the size, and lose the bytes.
	d := commit("lost", func() {})
	must(t, errors.Join(os.Chmod(s.Path(d), 0o644), os.WriteFile(s.Path(d), make([]byte, 4), 0),
		os.Chmod(s.Path(d), ObjectMode), os.Chtimes(s.Path(d), time.Time{}, time.Unix(unflushedTime, 0))))
	if s.Has(d, 4) {
		t.Error("zeros passed for the object")
	}
	if commit("lost", func() {}); !s.Has(d, 4) {
		t.Error("the damaged object was not replaced")
	}

	if d := commit("raced", func() { _, _ = s.Put([]byte("raced")) }); !verified(d) {
		t.Error("an unverified object took the place of a durable one")
	}
}
