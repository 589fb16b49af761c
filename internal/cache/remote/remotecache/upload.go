package remotecache

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/zeebo/blake3"
	"golang.org/x/sync/errgroup"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

// TooLarge is the code of an object that no remote takes.
const TooLarge errcode.Code = "too_large"

// Send uploads those of the objects that the remote lacks.
func (d *Cache) Send(ctx context.Context, objects []remote.Object) (remote.Traffic, error) {
	_, traffic, err := d.send(ctx, objects, transport.Downloads)
	return traffic, err
}

// send also returns the chunks of the large objects.
func (d *Cache) send(ctx context.Context, objects []remote.Object, parallel int) (map[cas.Digest][]remote.Chunk, remote.Traffic, error) {
	var mu sync.Mutex
	var traffic remote.Traffic
	layouts := map[cas.Digest][]remote.Chunk{}
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(parallel)
	for _, o := range objects {
		g.Go(func() (err error) {
			if o.Size == remote.AnySize {
				info, err := os.Stat(d.store.Path(o.Digest))
				if err != nil {
					return d.lost(o)
				}
				o.Size = info.Size()
			}
			chunks, present, err := d.find(ctx, o)
			if err == nil && !present {
				chunks, err = d.upload(ctx, o)
			}
			mu.Lock()
			defer mu.Unlock()
			if err == nil && !present {
				traffic.Add(remote.Traffic{Objects: 1, Bytes: o.Size})
			}
			if len(chunks) > 0 {
				layouts[o.Digest] = chunks
			}
			return err
		})
	}
	err := g.Wait()
	return layouts, traffic, err
}

// ErrLost marks a failure that lies with the local store, not the remote.
var ErrLost = errors.New("is missing or damaged; run `vrift fsck --repair`")

func (d *Cache) lost(o remote.Object) error {
	return errcode.New(errcode.Damaged, "the stored object %s %w", d.store.Path(o.Digest), ErrLost)
}

// find reports whether the remote has all of an object. A server that evicts by
// age may have kept the record and dropped a chunk.
func (d *Cache) find(ctx context.Context, o remote.Object) (chunks []remote.Chunk, present bool, err error) {
	if _, spoilt := d.spoilt.Load(o.Digest); spoilt {
		return nil, false, nil
	}
	found, err := d.locate(ctx, o)
	if err == nil && found.size <= inlineSize && cas.Sum(found.content) != o.Digest {
		return nil, false, nil
	}
	if err == nil {
		err = d.checkPresent(ctx, chunkPaths(found.chunks))
	}
	if code := errcode.Of(err); code == errcode.NotFound || code == errcode.Damaged {
		return nil, false, nil
	}
	return found.chunks, err == nil, err
}

func chunkPaths(chunks []remote.Chunk) (paths []string) {
	for _, c := range chunks {
		paths = append(paths, chunkPath(c))
	}
	return paths
}

// checkPresent fails with errcode.NotFound if the remote lacks one of the files.
// A server that evicts the least recently used files counts this as a use.
func (d *Cache) checkPresent(ctx context.Context, paths []string) error {
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(window)
	for _, path := range paths {
		g.Go(func() error {
			if has, err := d.server.Has(ctx, path); has || err != nil {
				return err
			}
			return errcode.New(errcode.NotFound, "%s is gone", path)
		})
	}
	return g.Wait()
}

// writeMemory is how long a written file is taken to be there. Later, a long run
// may have to replace it after an eviction.
const writeMemory = 10 * time.Minute

type lastWrite struct {
	sync.Mutex
	at time.Time
}

// once calls write, unless that has just succeeded for this name. Outputs share
// objects and objects share chunks, but R2 takes one write a second to a key.
func (d *Cache) once(name string, write func() error) error {
	value, _ := d.writes.LoadOrStore(name, &lastWrite{})
	last := value.(*lastWrite)
	last.Lock()
	defer last.Unlock()
	if time.Since(last.at) < writeMemory {
		return nil
	}
	err := write()
	if err == nil {
		last.at = time.Now()
	}
	return err
}

func (d *Cache) upload(ctx context.Context, o remote.Object) (chunks []remote.Chunk, err error) {
	payload := binary.AppendUvarint(nil, uint64(o.Size))
	switch {
	case o.Size > maxObject:
		return nil, errcode.New(TooLarge, "a file of %d bytes is above the limit of %d GiB", o.Size, maxObject>>30)
	case o.Size > inlineSize:
		if chunks, err = d.uploadChunks(ctx, o); err != nil {
			return nil, err
		}
		payload = appendChunks(payload, chunks)
	default:
		content, err := d.store.ReadAll(o.Digest)
		if err != nil || int64(len(content)) != o.Size {
			return nil, d.lost(o)
		}
		payload = append(payload, content...)
	}
	name := objectName(o.Digest)
	if err = d.once(name, func() error { return d.write(ctx, name, payload, chunks, transport.Condition{}) }); err == nil {
		d.spoilt.Delete(o.Digest)
	}
	return chunks, err
}

func (d *Cache) uploadChunks(ctx context.Context, o remote.Object) ([]remote.Chunk, error) {
	f, err := d.store.Open(o.Digest, o.Size)
	if err != nil {
		return nil, d.lost(o)
	}
	defer f.Close()
	buffer := buffers.Get().(*[chunkSize]byte)
	defer buffers.Put(buffer)
	hasher := blake3.New()
	var around [16 << 10]byte
	chunks := make([]remote.Chunk, countChunks(o.Size))
	g, running := errgroup.WithContext(ctx)
	g.SetLimit(window)
	for i := 0; i < len(chunks) && running.Err() == nil && err == nil; i++ {
		raw := buffer[:min(chunkSize, o.Size-int64(i)*chunkSize)]
		if _, err = io.ReadFull(io.TeeReader(f, hasher), raw); err != nil {
			err = fmt.Errorf("%w: %w", d.lost(o), err)
		} else if err = d.checkSecrets(raw); err == nil {
			// A secret may lie across two chunks.
			seam, _ := f.ReadAt(around[:], int64(i+1)*chunkSize-int64(len(around)/2))
			err = d.checkSecrets(around[:seam])
		}
		if err == nil {
			packed := d.encoder.EncodeAll(raw, make([]byte, 0, len(raw)/3))
			chunks[i] = remote.Chunk{SHA256: sha256.Sum256(packed), Size: int64(len(packed))}
			path := chunkPath(chunks[i])
			g.Go(func() error {
				return d.once(path, func() error { return d.server.Put(running, path, packed, transport.Condition{}) })
			})
		}
	}
	if err = errors.Join(err, g.Wait(), ctx.Err()); err == nil && cas.Digest(hasher.Sum(nil)) != o.Digest {
		err = d.lost(o)
	}
	return chunks, err
}
