package remotecache

import (
	"context"
	"slices"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

// TrailLength is how many keys a trail names at most.
const TrailLength = 32

func trailName(key cas.Digest) string { return "trail " + key.String() }

// Trail returns the keys that followed a key in some earlier run. They are only
// a hint, so any failure gives none.
func (d *Depot) Trail(ctx context.Context, key cas.Digest) (keys []cas.Digest) {
	payload, _, _ := d.read(ctx, trailName(key))
	for raw := range slices.Chunk(payload, len(key)) {
		if len(raw) == len(key) && len(keys) < TrailLength {
			keys = append(keys, cas.Digest(raw))
		}
	}
	return keys
}

// SetTrail records the keys that followed a key.
func (d *Depot) SetTrail(ctx context.Context, key cas.Digest, next []cas.Digest) error {
	var payload []byte
	for _, k := range next {
		payload = append(payload, k[:]...)
	}
	return d.write(ctx, trailName(key), payload, nil, transport.Condition{})
}
