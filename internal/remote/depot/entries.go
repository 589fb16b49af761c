package depot

import (
	"bytes"
	"context"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/errcode"
	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/remote"
	"github.com/vrift/vrift/internal/remote/transport"
	"github.com/vrift/vrift/internal/wire"
)

const (
	// shelfSize is the size of a key's payload at which older entries make room.
	shelfSize = 2 << 20
	maxEntry  = 16 << 20
)

func entriesName(key cas.Digest) string { return "entries " + key.String() }

// Entries returns the entries of a key, the newest first.
func (d *Depot) Entries(ctx context.Context, key cas.Digest) ([]remote.Candidate, error) {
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
func (d *Depot) Adopt(ctx context.Context, c remote.Candidate, e *entry.Entry) error {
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

// Share uploads an entry with its stored outputs, and reports whether the remote
// lacked it. Of two machines that add to one key at once, one may lose its
// entry, which costs a miss.
func (d *Depot) Share(ctx context.Context, e *entry.Entry) (bool, error) {
	data := e.Encode()
	if len(data) > maxEntry {
		return false, nil
	}
	key := cas.Digest(e.Key)
	others, err := d.Entries(ctx, key)
	if err != nil && errcode.Of(err) != errcode.Damaged {
		return false, err
	}
	if slices.ContainsFunc(others, func(c remote.Candidate) bool { return bytes.Equal(c.Entry, data) }) {
		return false, nil
	}
	if err := d.checkSecrets(data); err != nil {
		return false, err
	}
	layouts, _, err := d.send(ctx, outputs(e), transport.Uploads/2)
	if err != nil {
		return false, err
	}
	payload := appendCandidate(nil, remote.Candidate{Entry: data, Chunks: layouts})
	// An entry for the same inputs would never be chosen again.
	others = slices.DeleteFunc(others, func(c remote.Candidate) bool {
		old := entry.Decode(c.Entry)
		return old != nil && slices.Equal(old.Inputs, e.Inputs) && slices.Equal(old.Conditions, e.Conditions)
	})
	for _, c := range others[:min(len(others), entry.MaxEntries-1)] {
		if longer := appendCandidate(payload, c); len(longer) <= shelfSize {
			payload = longer
		}
	}
	needs := slices.Concat(slices.Collect(maps.Values(layouts))...)
	err = d.write(ctx, entriesName(key), payload, needs, transport.Condition{})
	return err == nil, err
}
