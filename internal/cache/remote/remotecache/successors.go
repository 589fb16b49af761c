package remotecache

import (
	"context"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

// MaxSuccessors is how many keys a list of successors names at most.
const MaxSuccessors = 32

func successorsName(key cas.Digest) string { return "trail " + key.String() }

// Successors returns the keys that followed a key in some earlier run. They are only
// a hint, so any failure gives none.
func (d *Cache) Successors(ctx context.Context, key cas.Digest) (keys []cas.Digest) {
	payload, _, _ := d.read(ctx, successorsName(key))
	for raw := range slices.Chunk(payload, len(key)) {
		if len(raw) == len(key) && len(keys) < MaxSuccessors {
			keys = append(keys, cas.Digest(raw))
		}
	}
	return keys
}

// SetSuccessors records the keys that followed a key.
func (d *Cache) SetSuccessors(ctx context.Context, key cas.Digest, next []cas.Digest) error {
	var payload []byte
	for _, k := range next {
		payload = append(payload, k[:]...)
	}
	return d.write(ctx, successorsName(key), payload, nil, transport.Condition{})
}
