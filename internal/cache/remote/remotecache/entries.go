package remotecache

import (
	"bytes"
	"context"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

const (
	// maxEntries is the size of a key's payload at which older entries make room.
	maxEntries = 2 << 20
	maxEntry   = 16 << 20
)

func entriesName(key cas.Digest) string { return "entries " + key.String() }

// Entries returns the entries of a key, the newest first.
func (d *Cache) Entries(ctx context.Context, key cas.Digest) ([]remote.Candidate, error) {
	payload, _, err := d.read(ctx, entriesName(key))
	if errcode.Of(err) == errcode.NotFound {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var candidates []remote.Candidate
	r := wire.NewReader(payload)
	for r.More() && len(candidates) < entry.MaxEntries {
		c := remote.Candidate{Entry: r.Bytes(int(r.Uint())), Chunks: map[cas.Digest][]remote.Chunk{}}
		for n := r.Uint(); n > 0 && !r.Failed(); n-- {
			var digest cas.Digest
			copy(digest[:], r.Bytes(len(digest)))
			c.Chunks[digest] = readChunks(r)
		}
		candidates = append(candidates, c)
	}
	if r.Failed() {
		return nil, damaged(recordPath(entriesName(key)))
	}
	return candidates, nil
}

func appendCandidate(out []byte, c remote.Candidate) []byte {
	out = binary.AppendUvarint(wire.AppendString(out, string(c.Entry)), uint64(len(c.Chunks)))
	for digest, chunks := range c.Chunks {
		out = appendChunks(append(out, digest[:]...), chunks)
	}
	return out
}

func outputs(e *entry.Entry) (objects []remote.Object) {
	seen := map[cas.Digest]bool{}
	for _, o := range e.Outputs {
		if o.IsFile() && !seen[o.Digest] {
			seen[o.Digest] = true
			objects = append(objects, remote.Object{Digest: o.Digest, Size: o.Size})
		}
	}
	return objects
}

// Adopt puts a candidate, whose entry is e, in the store with all its outputs.
func (d *Cache) Adopt(ctx context.Context, c remote.Candidate, e *entry.Entry) error {
	batch := d.store.NewBatch()
	defer batch.Discard()
	_, err := d.fetch(ctx, batch, outputs(e), c.Chunks)
	if err == nil {
		_, err = batch.Add(c.Entry)
	}
	if err != nil {
		return err
	}
	return batch.Commit()
}

// Stage uploads those of an entry's stored outputs that the remote lacks. It
// returns the candidate to give to List, or nil if the remote lists that already,
// and reports whether it has uploaded anything.
func (d *Cache) Stage(ctx context.Context, e *entry.Entry) (unlisted *remote.Candidate, sent bool, err error) {
	data := e.Encode()
	if len(data) > maxEntry {
		return nil, false, nil
	}
	listed, err := d.Entries(ctx, cas.Digest(e.Key))
	if err != nil && errcode.Of(err) != errcode.Damaged {
		return nil, false, err
	}
	same := slices.IndexFunc(listed, func(c remote.Candidate) bool { return bytes.Equal(c.Entry, data) })
	if same >= 0 {
		// A listed entry may have lost its outputs: look-ups keep the entry fresh, so a
		// server evicts the outputs first.
		if err := d.checkOutputs(ctx, e, listed[same]); errcode.Of(err) != errcode.NotFound {
			return nil, false, err
		}
	}
	if err := d.checkSecrets(data); err != nil {
		return nil, false, err
	}
	layouts, traffic, err := d.send(ctx, outputs(e), transport.Uploads/2)
	if err != nil {
		return nil, false, err
	}
	if same < 0 || !maps.EqualFunc(layouts, listed[same].Chunks, slices.Equal) {
		unlisted = &remote.Candidate{Entry: data, Chunks: layouts}
	}
	return unlisted, traffic.Objects > 0, nil
}

// checkOutputs fails with errcode.NotFound if Adopt would miss a file of c, whose entry is e.
func (d *Cache) checkOutputs(ctx context.Context, e *entry.Entry, c remote.Candidate) error {
	var paths []string
	for _, o := range outputs(e) {
		if _, spoilt := d.spoilt.Load(o.Digest); spoilt {
			return errcode.New(errcode.NotFound, "it lacks a sound copy of the object %s", o.Digest)
		}
		if chunks := c.Chunks[o.Digest]; len(chunks) > 0 {
			paths = append(paths, chunkPaths(chunks)...)
		} else {
			paths = append(paths, recordPath(objectName(o.Digest)))
		}
	}
	return d.checkPresent(ctx, paths)
}

// List adds staged candidates, the oldest first, to a key's entries in one write.
// Of two machines that add to one key at once, one may lose its entries, which
// costs a miss.
func (d *Cache) List(ctx context.Context, key cas.Digest, staged []remote.Candidate) error {
	all, err := d.Entries(ctx, key)
	if err != nil && errcode.Of(err) != errcode.Damaged {
		return err
	}
	for _, c := range staged {
		all = slices.Insert(all, 0, c)
	}
	var payload []byte
	var needs []remote.Chunk
	var kept []*entry.Entry
	for i, c := range all {
		// An older entry for the same inputs would never be chosen again.
		e := entry.Decode(c.Entry)
		if e != nil && slices.ContainsFunc(kept, func(newer *entry.Entry) bool {
			return newer != nil && slices.Equal(newer.Inputs, e.Inputs) && slices.Equal(newer.Conditions, e.Conditions)
		}) {
			continue
		}
		longer := appendCandidate(payload, c)
		if i > 0 && len(longer) > maxEntries || len(kept) == entry.MaxEntries {
			continue
		}
		if payload, kept = longer, append(kept, e); i < len(staged) {
			needs = append(needs, slices.Concat(slices.Collect(maps.Values(c.Chunks))...)...)
		}
	}
	return d.write(ctx, entriesName(key), payload, needs, transport.Condition{})
}

// Share stages and lists a single entry, and reports whether the remote lacked any of it.
func (d *Cache) Share(ctx context.Context, e *entry.Entry) (bool, error) {
	c, sent, err := d.Stage(ctx, e)
	if c == nil {
		return sent, err
	}
	return true, d.List(ctx, cas.Digest(e.Key), []remote.Candidate{*c})
}
