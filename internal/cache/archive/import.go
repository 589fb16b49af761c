package archive

import (
	"archive/tar"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/compress/zstd"
	"github.com/zeebo/blake3"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
)

// Import adds an archive's entries to the cache, with entry.Index.Import. It reads the
// file twice, so that the store gets nothing from one that turns out to be damaged.
func Import(r remote.ArchiveRequest) (contents remote.Contents, err error) {
	f, err := os.OpenFile(r.File, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return contents, errcode.New(errcode.NotFound, "there is no archive %s; `vrift cache export` writes one", r.File)
	} else if err != nil {
		return contents, err
	}
	defer f.Close()
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
		return contents, errcode.New(errcode.Usage, "%s is no regular file; name a file that `vrift cache export` wrote", r.File)
	}
	c := checker{sizes: map[cas.Digest]int64{}}
	if contents, err = read(f, r.Home.CASRoot, c.check); err != nil {
		return contents, err
	}
	store, err := r.Home.Store()
	if err != nil {
		return contents, err
	}
	defer store.Release()
	index, err := entry.OpenIndex(entry.Dir(r.Home.Dir))
	if err != nil {
		return contents, err
	}
	batch := store.NewBatch()
	defer batch.Discard()
	var failure error // the store's, which is no fault of the archive's
	_, err = read(f, r.Home.CASRoot, func(m member, data io.Reader) error {
		if !store.Keep(m.digest, m.size) {
			failure = batch.Receive(m.digest, func(w io.Writer) error {
				_, err := io.Copy(w, data)
				return err
			})
		}
		return failure
	})
	if failure != nil {
		return contents, fmt.Errorf("import %s: %w", r.File, failure)
	} else if err == nil {
		err = batch.Commit()
	}
	for _, e := range c.entries {
		if err == nil {
			err = index.Import(e.key, e.digest)
		}
	}
	return contents, err
}

// read visits the members of an archive whose contents fit on the disk of the directory dir.
func read(f *os.File, dir string, visit func(m member, data io.Reader) error) (remote.Contents, error) {
	stream, err := zstd.NewReader(io.NewSectionReader(f, 0, math.MaxInt64), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderLowmem(false))
	if err != nil {
		return remote.Contents{}, err
	}
	defer stream.Close()
	r := tar.NewReader(stream)
	var h header
	var disk unix.Statfs_t
	switch first, err := r.Next(); {
	case err != nil || first.Name != headerName || json.NewDecoder(io.LimitReader(r, maxHeader)).Decode(&h) != nil && h.Version <= formatVersion || h.Version < 1:
		return h.Contents, errcode.New(errcode.Damaged, "%s is damaged, or no archive of `vrift cache export`; nothing was imported, so export it again", f.Name())
	case h.Version > formatVersion:
		return h.Contents, errcode.Newer("the archive "+f.Name(), h.Version, formatVersion)
	case unix.Statfs(dir, &disk) == nil && disk.Blocks > 0 && h.Bytes > 0 && uint64(h.Bytes) > disk.Bavail*uint64(disk.Bsize):
		return h.Contents, fmt.Errorf("the archive %s holds %s, more than is free at %s; nothing was imported, so make room", f.Name(), humanize.IBytes(uint64(h.Bytes)), dir)
	}
	if err = readMembers(r, h.Contents, visit); err == nil {
		// Only the end of the stream has its checksum. A tar program may pad up to there.
		if _, err = io.CopyN(io.Discard, stream, 1<<20); errors.Is(err, io.EOF) {
			return h.Contents, nil
		} else if err == nil {
			err = errors.New("it goes on after its end")
		}
	}
	return h.Contents, errcode.New(errcode.Damaged, "the archive %s is damaged (%w); nothing was imported, so export it again", f.Name(), err)
}

func readMembers(r *tar.Reader, want remote.Contents, visit func(member, io.Reader) error) error {
	var got remote.Contents
	for {
		next, err := r.Next()
		if errors.Is(err, io.EOF) && got == want {
			return nil
		} else if errors.Is(err, io.EOF) {
			return errors.New("its contents are not those that its header states")
		} else if err != nil {
			return err
		}
		dir, name, _ := strings.Cut(next.Name, "/")
		m := member{dir: dir + "/", size: next.Size}
		switch {
		case next.Typeflag != tar.TypeReg || m.digest.UnmarshalText([]byte(name)) != nil || m.dir != objectsDir && m.dir != entriesDir:
			return fmt.Errorf("it holds %.100q", next.Name)
		case m.size > want.Bytes-got.Bytes || got.Entries+got.Objects == maxMembers || m.dir == entriesDir && m.size > maxEntry:
			return errors.New("it holds more than it may")
		case m.dir == objectsDir:
			got.Objects++
		default:
			got.Entries++
		}
		got.Bytes += m.size
		if err := visit(m, r); err != nil {
			return err
		}
	}
}

// checker makes sure that each member matches its name, and each entry has its outputs.
type checker struct {
	sizes   map[cas.Digest]int64 // of the objects so far
	entries []keyed
}

type keyed struct {
	key    entry.Key
	digest cas.Digest
}

func (c *checker) check(m member, data io.Reader) error {
	if m.dir == entriesDir {
		return c.checkEntry(m, data)
	}
	hasher := blake3.New()
	if _, err := io.Copy(hasher, data); err != nil {
		return err
	} else if cas.Digest(hasher.Sum(nil)) != m.digest {
		return fmt.Errorf("the object %s does not match its name", m.digest)
	}
	c.sizes[m.digest] = m.size
	return nil
}

func (c *checker) checkEntry(m member, data io.Reader) error {
	text, err := io.ReadAll(data)
	if err != nil {
		return err
	}
	e := entry.Decode(text)
	if e == nil || cas.Sum(text) != m.digest {
		return fmt.Errorf("the entry %s cannot be read", m.digest)
	}
	for _, o := range e.Outputs {
		if size, ok := c.sizes[o.Digest]; o.IsFile() && (!ok || size != o.Size) {
			return fmt.Errorf("the entry %s lacks an output", m.digest)
		}
	}
	c.entries = append(c.entries, keyed{e.Key, m.digest})
	return nil
}
