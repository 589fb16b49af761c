// Package agent is the executable vrift-remote: it carries out a remote.Client's
// calls.
package agent

import (
	"context"
	"encoding/gob"
	"errors"
	"io"
	"os"
	"os/signal"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotecache"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

type agent struct {
	settings remote.Settings
	cache    *remotecache.Cache
	sharer   *sharer
}

// Serve answers the client at the other end of socket until that closes it.
func Serve(socket io.ReadWriter) error {
	decoder, encoder := gob.NewDecoder(socket), gob.NewEncoder(socket)
	var hello remote.Hello
	if err := decoder.Decode(&hello); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, unix.SIGTERM, unix.SIGHUP, unix.SIGQUIT)
	if hello.Group != 0 {
		_ = unix.Setpgid(0, hello.Group) // refused across sessions, where no Ctrl-C would come either
	}
	a := &agent{settings: hello.Settings}
	openErr := a.open(ctx, hello)
	if openErr == nil {
		defer a.sharer.scout.wait()
	}
	var calls sync.WaitGroup
	defer calls.Wait() // for them to remove their temporary files
	defer stop()

	var sending sync.Mutex
	for {
		var call remote.Call
		if decoder.Decode(&call) != nil {
			return nil
		}
		if call.Op == remote.OpOffer && openErr == nil {
			a.sharer.offer(call.Digest) // before the next call is read, so that a later flush covers it
		}
		calls.Go(func() {
			reply, err := remote.Reply{ID: call.ID}, openErr
			if err == nil {
				err = a.answer(ctx, call, &reply)
			}
			if err != nil {
				reply.Code, reply.Error = errcode.Of(err), a.describe(err)
			}
			sending.Lock()
			defer sending.Unlock()
			_ = encoder.Encode(reply) // a client that has gone ends the loop
		})
	}
}

func (a *agent) open(ctx context.Context, hello remote.Hello) error {
	if hello.Version != remote.ProtocolVersion {
		return errors.New("vrift and vrift-remote do not understand each other; install both from one build")
	}
	store, err := cas.Open(hello.CASRoot)
	if err != nil {
		return err
	}
	server, err := transport.Open(a.settings)
	if err != nil {
		return err
	}
	if a.cache, err = remotecache.New(server, store); err == nil {
		a.sharer = newSharer(ctx, a.settings, server, a.cache, store)
	}
	return err
}

func (a *agent) describe(err error) string {
	if errors.Is(err, remotecache.ErrLost) {
		return err.Error()
	}
	return ui.Printable("the remote " + a.settings.URL + ": " + err.Error())
}

func (a *agent) answer(ctx context.Context, c remote.Call, r *remote.Reply) (err error) {
	switch c.Op {
	case remote.OpLookUp:
		r.Candidates = a.sharer.lookUp(c.Digest)
	case remote.OpAdopt:
		err = a.sharer.adopt(c.Candidate)
	case remote.OpOffer:
	case remote.OpFlush:
		r.Traffic.Objects, err = a.sharer.flush()
	case remote.OpFetch:
		r.Traffic, err = a.cache.Fetch(ctx, c.Objects)
	case remote.OpRepair:
		err = a.cache.Repair(ctx, c.Digest)
	case remote.OpRead:
		r.Document, err = a.cache.Read(ctx, c.Name)
	default:
		err = a.write(ctx, c, r)
	}
	return err
}

func (a *agent) write(ctx context.Context, c remote.Call, r *remote.Reply) (err error) {
	if a.settings.ReadOnly {
		return errcode.New(remote.ReadOnly, "it is set to be read-only; set VRIFT_REMOTE_READ_ONLY=0 to write to it")
	}
	switch c.Op {
	case remote.OpSend:
		r.Traffic, err = a.cache.Send(ctx, c.Objects)
	case remote.OpWrite:
		err = a.cache.Write(ctx, c.Name, c.Document.Data, transport.Condition{})
	case remote.OpSwap:
		err = a.cache.Write(ctx, c.Name, c.Document.Data, transport.Condition{Absent: c.Document.Version == "", Version: c.Document.Version})
	case remote.OpCheckSwap:
		err = a.cache.CheckConditions(ctx)
	default:
		err = errors.New("unknown operation")
	}
	return err
}
