package transport

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
)

// web speaks plain GET, HEAD and PUT, as Bazel's HTTP cache protocol does.
type web struct {
	settings remote.Settings
	client   *http.Client
}

func newWeb(s remote.Settings, pool http.RoundTripper) *web {
	return &web{s, &http.Client{Transport: pool, CheckRedirect: checkRedirect}}
}

// checkRedirect lets downloads go elsewhere, without credentials. net/http alone
// would pass them on to subdomains, other ports and plain HTTP.
func checkRedirect(next *http.Request, via []*http.Request) error {
	const maxRedirects = 5
	first := via[0]
	if first.Method == http.MethodPut {
		return http.ErrUseLastResponse
	}
	if len(via) > maxRedirects {
		return errors.New("it redirects in a loop")
	}
	if next.URL.Scheme != first.URL.Scheme || next.URL.Host != first.URL.Host {
		next.Header.Del("Authorization")
	}
	return nil
}

func (w *web) secrets() []string { return []string{w.settings.Token, w.settings.Password} }

func (w *web) do(ctx context.Context, method, name string, data []byte, c Condition) (*http.Response, error) {
	r, err := http.NewRequestWithContext(ctx, method, w.settings.URL+"/"+name, bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	r.Header.Set("User-Agent", "vrift")
	if s := w.settings; s.Token != "" {
		r.Header.Set("Authorization", "Bearer "+s.Token)
	} else if s.User != "" || s.Password != "" {
		r.SetBasicAuth(s.User, s.Password)
	}
	if data != nil {
		r.Header.Set("Content-Type", "application/octet-stream")
	}
	if c.Absent {
		r.Header.Set("If-None-Match", "*")
	} else if c.Version != "" {
		r.Header.Set("If-Match", c.Version)
	}
	response, err := w.client.Do(r)
	if err != nil || response.StatusCode/100 == 2 {
		return response, err
	}
	discard(response)
	if response.StatusCode == http.StatusUnauthorized && strings.Contains(response.Header.Get("WWW-Authenticate"), "invalid_token") {
		return nil, errcode.New(remote.Denied, "it answers %s with 401, as the token has expired or is not valid; renew VRIFT_REMOTE_TOKEN", method)
	}
	err = failure(method, response.StatusCode)
	if busy, ok := errors.AsType[*busyError](err); ok {
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
		busy.retryAfter = time.Duration(seconds) * time.Second
	}
	return nil, err
}

// discard reads a short body to its end, so that the connection is used again.
func discard(response *http.Response) {
	_, _ = io.CopyN(io.Discard, response.Body, 16<<10)
	_ = response.Body.Close()
}

func (w *web) get(ctx context.Context, name string) (io.ReadCloser, string, error) {
	response, err := w.do(ctx, http.MethodGet, name, nil, Condition{})
	if err != nil {
		return nil, "", err
	}
	return response.Body, response.Header.Get("ETag"), nil
}

func (w *web) head(ctx context.Context, name string) error {
	response, err := w.do(ctx, http.MethodHead, name, nil, Condition{})
	if err == nil {
		discard(response)
	}
	return err
}

func (w *web) put(ctx context.Context, name string, data []byte, c Condition) error {
	response, err := w.do(ctx, http.MethodPut, name, data, c)
	if err == nil {
		discard(response)
	}
	return err
}
