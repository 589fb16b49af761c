package archive

import (
	"archive/tar"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/cache/remote"
)

type member struct {
	dir    string
	digest cas.Digest
	size   int64
}

// Export replaces the file with an archive of the entries that were used lately.
func Export(r remote.ArchiveRequest) (remote.Contents, error) {
	if info, err := os.Stat(r.File); err == nil && !info.Mode().IsRegular() {
		return remote.Contents{}, errcode.New(errcode.Usage, "%s is no regular file; name a file for the archive", r.File)
	}
	store, err := r.Home.Store()
	if err != nil {
		return remote.Contents{}, err
	}
	defer store.Release()
	if err := linked.StorePrograms(r.Home); err != nil {
		return remote.Contents{}, err
	}
	slots, err := recent(r, store)
	if err != nil {
		return remote.Contents{}, err
	}
	members, contents := gather(store, slots)
	if len(members) > maxMembers {
		return contents, fmt.Errorf("an archive holds at most %d entries and files; export fewer with --since", maxMembers)
	}
	// The name is free, or that of an export that was killed.
	temp := fmt.Sprintf("%s.%d.part", r.File, os.Getpid())
	_ = os.Remove(temp)
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err == nil {
		defer os.Remove(temp)
		err = errors.Join(write(f, store, members, contents), f.Close())
	}
	if err == nil {
		err = os.Rename(temp, r.File)
	}
	if err != nil {
		return contents, fmt.Errorf("write the archive %s: %w", r.File, err)
	}
	return contents, nil
}

// recent returns the slots to export, the oldest first. Imported entries that no run
// has used are left out, or an archive would grow with every job. But a job that ran
// nothing passes on what it was given.
func recent(r remote.ArchiveRequest, store *cas.Store) ([]entry.Slot, error) {
	index, err := entry.OpenIndex(entry.Dir(r.Home.Dir))
	if err != nil {
		return nil, err
	}
	var used, unused []entry.Slot
	err = index.Each(func(k entry.Key, slots []entry.Slot) {
		for _, s := range slots {
			if time.Since(time.Unix(0, s.Used)) > r.Since {
				continue
			}
			// An entry without inputs is incremental state, which is large and cannot be checked.
			if e, _ := load(store, s.Entry); e == nil || len(e.Inputs) == 0 {
				continue
			} else if e.Key == k {
				used = append(used, s)
			} else {
				unused = append(unused, s)
			}
		}
	})
	if len(used) == 0 {
		used = unused
	}
	slices.SortFunc(used, func(a, b entry.Slot) int { return cmp.Compare(a.Used, b.Used) })
	return used, err
}

func load(store *cas.Store, d cas.Digest) (e *entry.Entry, size int64) {
	data, _ := store.ReadAll(d)
	return entry.Decode(data), int64(len(data))
}

// gather holds the objects of the entries, and leaves out those that are not whole.
func gather(store *cas.Store, slots []entry.Slot) (members []member, contents remote.Contents) {
	added := map[cas.Digest]bool{}
	lost := func(o entry.Output) bool {
		return o.IsFile() && !added[o.Digest] && (!store.Keep(o.Digest, o.Size) || store.Verify(o.Digest) != nil)
	}
	for _, s := range slots {
		e, size := load(store, s.Entry)
		if e == nil || size > maxEntry || !store.Keep(s.Entry, size) || slices.ContainsFunc(e.Outputs, lost) {
			continue
		}
		for _, o := range e.Outputs {
			if o.IsFile() && !added[o.Digest] {
				added[o.Digest] = true
				members = append(members, member{objectsDir, o.Digest, o.Size})
				contents.Objects++
				contents.Bytes += o.Size
			}
		}
		members = append(members, member{entriesDir, s.Entry, size})
		contents.Entries++
		contents.Bytes += size
	}
	return members, contents
}

func write(to io.Writer, store *cas.Store, members []member, contents remote.Contents) error {
	compressor, err := zstd.NewWriter(to, zstd.WithEncoderLevel(zstd.SpeedFastest))
	if err != nil {
		return err
	}
	w := tar.NewWriter(compressor)
	text, err := json.Marshal(header{formatVersion, contents})
	if err == nil {
		err = w.WriteHeader(&tar.Header{Name: headerName, Mode: 0o644, Size: int64(len(text))})
	}
	if err == nil {
		_, err = w.Write(text)
	}
	for _, m := range members {
		if err == nil {
			err = w.WriteHeader(&tar.Header{Name: m.dir + m.digest.String(), Mode: 0o644, Size: m.size})
		}
		if err == nil {
			err = store.CopyTo(w, m.digest)
		}
	}
	return cmp.Or(err, w.Close(), compressor.Close())
}
