// Package transport gets and puts small files on an HTTP or S3 server.
package transport

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
)

// The numbers of requests that run at once. Records and blobs each get Downloads,
// so that a build's look-ups never queue behind bulk.
const (
	Downloads = 48
	Uploads   = 16
)

// Condition restricts a write. The zero value does not.
type Condition struct {
	Absent  bool   // there is no such file yet
	Version string // the file has this ETag
}

// protocol makes single attempts. Its errors have the codes errcode.NotFound,
// remote.Denied and remote.Moved where those apply.
type protocol interface {
	get(ctx context.Context, name string) (body io.ReadCloser, version string, err error)
	head(ctx context.Context, name string) error
	put(ctx context.Context, name string, data []byte, c Condition) error
	secrets() []string
}

// Server is a remote's files. It is safe for concurrent use.
type Server struct {
	protocol               protocol
	limit                  time.Duration // for one request
	records, blobs, writes chan struct{}
	answered               atomic.Pointer[time.Time]
	served                 atomic.Bool
}

// Open prepares the use of a remote, without contacting it.
func Open(s remote.Settings) (*Server, error) {
	u, err := url.Parse(s.URL)
	if err != nil {
		return nil, err
	}
	pool := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: 5 * s.Timeout}).DialContext, ForceAttemptHTTP2: true,
		MaxIdleConnsPerHost: 2*Downloads + Uploads, IdleConnTimeout: time.Minute,
		DisableCompression: true, MaxResponseHeaderBytes: 256 << 10, WriteBufferSize: 64 << 10,
	}
	server := &Server{
		limit:   20 * s.Timeout,
		records: make(chan struct{}, Downloads), blobs: make(chan struct{}, Downloads), writes: make(chan struct{}, Uploads),
	}
	server.answered.Store(&time.Time{})
	if u.Scheme == "s3" {
		server.protocol, err = newS3(u, s, pool)
	} else {
		server.protocol = newWeb(s, pool)
	}
	return server, err
}

// Answered returns when a request last got a proper answer or was told to wait, or zero.
func (s *Server) Answered() time.Time { return *s.answered.Load() }

// Served reports whether any request has got a proper answer.
func (s *Server) Served() bool { return s.served.Load() }

// Secrets returns the credentials that are long enough to be recognized.
func (s *Server) Secrets() []string {
	const telling = 16
	return slices.DeleteFunc(s.protocol.secrets(), func(secret string) bool { return len(secret) < telling })
}

// Get returns a file of at most limit bytes, and its version.
func (s *Server) Get(ctx context.Context, name string, limit int64) (data []byte, version string, err error) {
	slots := s.records
	if strings.HasPrefix(name, "cas/") {
		slots = s.blobs
	}
	err = s.try(ctx, slots, attempts, func(ctx context.Context) (err error) {
		var body io.ReadCloser
		if body, version, err = s.protocol.get(ctx, name); err != nil {
			return err
		}
		defer body.Close()
		if data, err = io.ReadAll(io.LimitReader(body, limit+1)); int64(len(data)) > limit {
			return errcode.New(errcode.Damaged, "%s is larger than it can be", name)
		}
		return err
	})
	return data, version, err
}

// Has reports whether a file exists.
func (s *Server) Has(ctx context.Context, name string) (bool, error) {
	err := s.try(ctx, s.records, attempts, func(ctx context.Context) error { return s.protocol.head(ctx, name) })
	if errcode.Of(err) == errcode.NotFound {
		return false, nil
	}
	return err == nil, err
}

// Put writes a file. If the condition does not hold, it fails with remote.Moved.
func (s *Server) Put(ctx context.Context, name string, data []byte, c Condition) error {
	tries := attempts
	if c != (Condition{}) {
		tries = 1 // a second would fail on account of the first, if only its answer was lost
	}
	err := s.try(ctx, s.writes, tries, func(ctx context.Context) error { return s.protocol.put(ctx, name, data, c) })
	if errcode.Of(err) != errcode.NotFound {
		return err
	} else if c.Version != "" {
		return errcode.New(remote.Moved, "%s is gone", name)
	}
	return errcode.New(remote.Denied, "it answers an upload with 404; check the path in its URL")
}

// failure explains a status. It uses none of the server's own words, which
// could repeat credentials or steer the terminal.
func failure(method string, status int) error {
	code, advice := remote.Unavailable, ""
	switch status {
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		return &busyError{method: method, status: status}
	case http.StatusNotFound:
		code = errcode.NotFound
	case http.StatusPreconditionFailed:
		code = remote.Moved
	case http.StatusUnauthorized, http.StatusForbidden:
		if code, advice = remote.Denied, "; check the credentials"; method == http.MethodPut {
			advice += ", or set VRIFT_REMOTE_READ_ONLY=1"
		}
	case http.StatusMethodNotAllowed, http.StatusNotImplemented:
		code, advice = remote.Denied, "; allow that on the server, or set VRIFT_REMOTE_READ_ONLY=1"
	case http.StatusRequestEntityTooLarge:
		code, advice = remote.Denied, "; let the server accept larger bodies"
	case http.StatusInsufficientStorage:
		code, advice = remote.Denied, "; make room on the server"
	default:
		if status/100 == 3 {
			code, advice = remote.Denied, "; uploads follow no redirect, so give the final URL"
		}
	}
	return errcode.New(code, "it answers %s with %d %s%s", method, status, http.StatusText(status), advice)
}
