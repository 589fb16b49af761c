package remotecache

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

// window is how many chunks of one object are under way at once.
const window = 16

var buffers = sync.Pool{New: func() any { return new([chunkSize]byte) }}

func countChunks(size int64) int { return int((size + chunkSize - 1) / chunkSize) }

func objectName(d cas.Digest) string { return "object " + d.String() }

// layout is where an object's bytes are.
type layout struct {
	size    int64
	content []byte // of a small object
	chunks  []remote.Chunk
}

func (l layout) valid() bool {
	return l.size >= 0 && l.size <= inlineSize && int64(len(l.content)) == l.size ||
		l.size > inlineSize && l.size <= maxObject && len(l.chunks) == countChunks(l.size)
}

func (d *Cache) locate(ctx context.Context, o remote.Object) (l layout, err error) {
	payload, _, err := d.read(ctx, objectName(o.Digest))
	if err != nil {
		return l, err
	}
	size, n := binary.Uvarint(payload)
	r := wire.NewReader(payload[max(n, 0):])
	if l.size = int64(size); size <= inlineSize {
		l.content = r.Bytes(int(size))
	} else {
		l.chunks = readChunks(r)
	}
	if n <= 0 || r.Failed() || !l.valid() || o.Size != remote.AnySize && o.Size != l.size || o.Limit > 0 && l.size > o.Limit {
		return layout{}, damaged(recordPath(objectName(o.Digest)))
	}
	return l, nil
}

// Fetch downloads those of the objects that the store lacks.
func (d *Cache) Fetch(ctx context.Context, objects []remote.Object) (remote.Traffic, error) {
	batch := d.store.NewBatch()
	defer batch.Discard()
	traffic, err := d.fetch(ctx, batch, objects, nil)
	// What did arrive need not come again.
	return traffic, errors.Join(err, batch.Commit())
}

// Repair replaces an object with the remote's copy.
func (d *Cache) Repair(ctx context.Context, digest cas.Digest) error {
	batch := d.store.NewBatch()
	defer batch.Discard()
	if _, err := d.download(ctx, batch, remote.Object{Digest: digest, Size: remote.AnySize}, nil); err != nil {
		return err
	}
	return batch.Commit()
}

func (d *Cache) fetch(ctx context.Context, batch *cas.Batch, objects []remote.Object, known map[cas.Digest][]remote.Chunk) (remote.Traffic, error) {
	var mu sync.Mutex
	var traffic remote.Traffic
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(transport.Downloads)
	for _, o := range objects {
		if d.stored(o) {
			continue
		}
		g.Go(func() error {
			size, err := d.download(ctx, batch, o, known[o.Digest])
			if err == nil {
				mu.Lock()
				defer mu.Unlock()
				traffic.Add(remote.Traffic{Objects: 1, Bytes: size})
			}
			return err
		})
	}
	err := g.Wait()
	return traffic, err
}

func (d *Cache) stored(o remote.Object) bool {
	if o.Size == remote.AnySize {
		info, err := os.Stat(d.store.Path(o.Digest))
		return err == nil && d.store.Keep(o.Digest, info.Size())
	}
	return d.store.Keep(o.Digest, o.Size)
}

// download stages an object. Knowing its chunks saves a round trip.
func (d *Cache) download(ctx context.Context, batch *cas.Batch, o remote.Object, chunks []remote.Chunk) (size int64, err error) {
	l := layout{size: o.Size, chunks: chunks}
	if !l.valid() {
		l, err = d.locate(ctx, o)
	}
	if err == nil {
		var remoteErr error
		err = batch.Receive(o.Digest, func(w io.Writer) error {
			if l.size <= inlineSize {
				_, err := w.Write(l.content)
				return err
			}
			var writeErr error
			remoteErr = d.eachChunk(ctx, l, func(raw []byte) bool {
				_, writeErr = w.Write(raw)
				return writeErr == nil
			})
			return errors.Join(remoteErr, writeErr)
		})
		if remoteErr != nil {
			err = remoteErr
		}
	}
	if errors.Is(err, cas.ErrMismatch) {
		err = errcode.New(errcode.Damaged, "its copy of the object %s is damaged: %w", o.Digest, cas.ErrMismatch)
	}
	switch errcode.Of(err) {
	case errcode.Damaged:
		d.spoilt.Store(o.Digest, true)
	case errcode.NotFound:
		err = errcode.New(errcode.NotFound, "it lacks the object %s", o.Digest)
	}
	return l.size, err
}

// eachChunk yields an object's bytes in order, while later chunks are on their way.
func (d *Cache) eachChunk(ctx context.Context, l layout, yield func([]byte) bool) error {
	type arrival struct {
		packed []byte
		err    error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	arrivals := make([]chan arrival, len(l.chunks))
	buffer := buffers.Get().(*[chunkSize]byte)
	defer buffers.Put(buffer)
	requested := 0
	for i, c := range l.chunks {
		for ; requested < min(i+window, len(l.chunks)); requested++ {
			next, arrives := l.chunks[requested], make(chan arrival, 1)
			arrivals[requested] = arrives
			go func() {
				packed, _, err := d.server.Get(ctx, chunkPath(next), next.Size)
				arrives <- arrival{packed, err}
			}()
		}
		a := <-arrivals[i]
		if a.err != nil {
			return a.err
		}
		raw, err := d.decoder.DecodeAll(a.packed, buffer[:0])
		if err != nil || int64(len(raw)) != min(chunkSize, l.size-int64(i)*chunkSize) {
			return damaged(chunkPath(c))
		}
		if !yield(raw) {
			break
		}
	}
	return nil
}
