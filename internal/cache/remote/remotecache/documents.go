package remotecache

import (
	"context"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

// Read returns a document, which has no Data if there is none.
func (d *Cache) Read(ctx context.Context, name string) (remote.Document, error) {
	data, version, err := d.read(ctx, "document "+name)
	if errcode.Of(err) == errcode.NotFound {
		return remote.Document{}, nil
	}
	return remote.Document{Data: data, Version: version}, err
}

// Write sets a document, if the condition holds.
func (d *Cache) Write(ctx context.Context, name string, data []byte, c transport.Condition) error {
	return d.write(ctx, "document "+name, data, nil, c)
}

// CheckConditions makes two writes that must be refused. A server without
// conditional writes gives no sign of it other than accepting them. Each write has
// a lasting document of its own, as R2 takes one write a second to a key.
func (d *Cache) CheckConditions(ctx context.Context) error {
	for name, c := range map[string]transport.Condition{"probe": {Absent: true}, "probe version": {Version: `"00000000000000000000000000000000"`}} {
		present, err := d.server.Has(ctx, recordPath("document "+name))
		if err == nil && !present {
			err = d.Write(ctx, name, []byte(name), transport.Condition{})
		}
		if err != nil {
			return err
		}
		err = d.Write(ctx, name, []byte(name), c)
		if errcode.Of(err) == remote.Denied { // either the condition, or any write
			err = d.Write(ctx, name, []byte(name), transport.Condition{})
		}
		if err == nil {
			return errcode.New(remote.Unconditional, "it has no conditional writes")
		} else if errcode.Of(err) != remote.Moved {
			return err
		}
	}
	return nil
}
