package remote

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/spawn"
	"github.com/vrift/vrift/internal/store/home"
)

// Client uses a remote on behalf of one store. It starts vrift-remote on its
// first call, and is safe for concurrent use.
type Client struct {
	hello Hello
	env   []string

	sending sync.Mutex
	encoder *gob.Encoder

	mu      sync.Mutex
	socket  *os.File
	last    uint64
	waiting map[uint64]chan Reply
	failure error // why no call can be answered any more
}

// New returns a client whose vrift-remote gets the environment env, and joins
// the given process group unless that is zero. It returns nil if s names no remote.
func New(h home.Home, s Settings, env []string, group int) *Client {
	if s.URL == "" {
		return nil
	}
	return &Client{hello: Hello{ProtocolVersion, s, h.CASRoot, group}, env: env, waiting: map[uint64]chan Reply{}}
}

// Connect returns a client of the user's remote, or the error NotConfigured.
func Connect(h home.Home) (*Client, error) {
	s, err := Load()
	if err != nil {
		return nil, err
	}
	if s.URL == "" {
		return nil, errcode.New(NotConfigured, "no remote is configured; set VRIFT_REMOTE, or remote.url in %s", config.UserPath())
	}
	return New(h, s, os.Environ(), 0), nil
}

// URL returns the remote's name for messages.
func (c *Client) URL() string { return c.hello.Settings.URL }

// ReadOnly reports whether the user has forbidden uploads.
func (c *Client) ReadOnly() bool { return c.hello.Settings.ReadOnly }

// Close ends vrift-remote, and with it any upload that was not flushed.
func (c *Client) Close() { c.fail(errors.New("the remote is closed")) }

func (c *Client) start() error {
	program, err := home.Part(home.Remote)
	if err != nil {
		return err
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	defer unix.Close(pair[1])
	_ = unix.SetNonblock(pair[0], true) // for Close to end reads and writes
	socket := os.NewFile(uintptr(pair[0]), "socket to "+home.Remote)
	c.mu.Lock()
	c.socket, err = socket, c.failure
	c.mu.Unlock()
	if err != nil {
		return err
	}
	// Its output is the caller's standard error, where a crash can be seen.
	_, err = spawn.ForkExec(program, []string{program}, &syscall.ProcAttr{
		Dir: "/", Env: append([]string{"VRIFT_ENABLED=0"}, c.env...), Files: []uintptr{uintptr(pair[1]), 2, 2},
	})
	if err != nil {
		return fmt.Errorf("start %s: %w", program, err)
	}
	c.encoder = gob.NewEncoder(socket)
	go c.receive(gob.NewDecoder(socket))
	return c.encoder.Encode(c.hello)
}

func (c *Client) receive(decoder *gob.Decoder) {
	for {
		var r Reply
		if decoder.Decode(&r) != nil {
			c.fail(errcode.New(Unavailable, "%s was killed or crashed", home.Remote))
			return
		}
		c.mu.Lock()
		if reply, ok := c.waiting[r.ID]; ok {
			delete(c.waiting, r.ID)
			reply <- r
		}
		c.mu.Unlock()
	}
}

func (c *Client) fail(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failure == nil {
		c.failure = err
	}
	if c.socket != nil {
		_ = c.socket.Close() // which also ends a blocked write
	}
	for _, reply := range c.waiting {
		close(reply)
	}
	clear(c.waiting)
}

// send returns where the reply will come. That is closed if none will.
func (c *Client) send(call Call) <-chan Reply {
	reply := make(chan Reply, 1)
	c.sending.Lock()
	defer c.sending.Unlock()
	c.mu.Lock()
	c.last++
	call.ID, c.waiting[c.last] = c.last, reply
	err := c.failure
	c.mu.Unlock()
	if err == nil && c.encoder == nil {
		err = c.start()
	}
	if err == nil {
		err = c.encoder.Encode(call)
	}
	if err != nil {
		c.fail(err)
	}
	return reply
}

func (c *Client) call(ctx context.Context, call Call) (Reply, error) {
	select {
	case <-ctx.Done():
		return Reply{}, ctx.Err()
	case r, ok := <-c.send(call):
		if !ok {
			c.mu.Lock()
			defer c.mu.Unlock()
			return r, c.failure
		}
		if r.Error != "" {
			return r, errcode.New(r.Code, "%s", r.Error)
		}
		return r, nil
	}
}

// watch gives vrift-remote up unless it is stopped in time. A build must go on even
// if that is stuck beyond its own limits, as in a credential helper.
func (c *Client) watch(limit time.Duration) *time.Timer {
	const slack = 2 * time.Second // for its start on a busy machine
	return time.AfterFunc(limit+2*c.hello.Settings.Timeout+slack, func() {
		c.fail(errcode.New(Unavailable, "the remote %s: %s does not answer", c.URL(), home.Remote))
	})
}

// LookUp returns the remote's entries for a key of the process cache, the newest
// first. Like Adopt and Offer, it leaves any trouble for Flush to report.
func (c *Client) LookUp(ctx context.Context, key cas.Digest) []Candidate {
	defer c.watch(0).Stop()
	r, _ := c.call(ctx, Call{Op: OpLookUp, Digest: key})
	return r.Candidates
}

// Adopt puts a candidate's entry and outputs in the store, and reports whether
// it could in good time.
func (c *Client) Adopt(ctx context.Context, candidate Candidate) bool {
	defer c.watch(MaxDownloadWait).Stop()
	_, err := c.call(ctx, Call{Op: OpAdopt, Candidate: candidate})
	return err == nil
}

// Offer has a stored entry uploaded in the background, unless the remote has it.
func (c *Client) Offer(entry cas.Digest) {
	defer c.watch(0).Stop()
	c.send(Call{Op: OpOffer, Digest: entry})
}

// Flush waits a bounded time for the offered entries. It returns how many were
// uploaded, and the first trouble since the client was made.
func (c *Client) Flush() (uploaded int, err error) {
	c.mu.Lock()
	used := c.last > 0
	c.mu.Unlock()
	if !used {
		return 0, nil
	}
	defer c.watch(c.hello.Settings.FlushTimeout).Stop()
	r, err := c.call(context.Background(), Call{Op: OpFlush})
	return r.Traffic.Objects, err
}

// Send uploads those of the objects that the remote lacks.
func (c *Client) Send(ctx context.Context, objects []Object) (Traffic, error) {
	r, err := c.call(ctx, Call{Op: OpSend, Objects: objects})
	return r.Traffic, err
}

// Fetch downloads those of the objects that the store lacks.
func (c *Client) Fetch(ctx context.Context, objects []Object) (Traffic, error) {
	r, err := c.call(ctx, Call{Op: OpFetch, Objects: objects})
	return r.Traffic, err
}

// Repair replaces an object with the remote's copy, whatever the store holds
// now. The error is errcode.NotFound if the remote has none.
func (c *Client) Repair(ctx context.Context, d cas.Digest) error {
	_, err := c.call(ctx, Call{Op: OpRepair, Digest: d})
	return err
}

// Read returns a document.
func (c *Client) Read(ctx context.Context, name string) (Document, error) {
	r, err := c.call(ctx, Call{Op: OpRead, Name: name})
	return r.Document, err
}

// Write sets a document, whatever it was.
func (c *Client) Write(ctx context.Context, name string, data []byte) error {
	_, err := c.call(ctx, Call{Op: OpWrite, Name: name, Document: Document{Data: data}})
	return err
}

// Swap sets a document that is still as Read returned it, or fails with Moved.
// Call CheckSwap first.
func (c *Client) Swap(ctx context.Context, name string, old Document, data []byte) error {
	if old.Data != nil && old.Version == "" {
		return errcode.New(Unconditional, "the remote %s gives no ETag, which a conditional write needs", c.URL())
	}
	_, err := c.call(ctx, Call{Op: OpSwap, Name: name, Document: Document{data, old.Version}})
	return err
}

// CheckSwap fails with Unconditional if the server ignores the conditions of writes.
func (c *Client) CheckSwap(ctx context.Context) error {
	_, err := c.call(ctx, Call{Op: OpCheckSwap})
	return err
}
