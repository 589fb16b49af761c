package transport

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotetest"
)

func openS3(t *testing.T, endpoint string) *Server {
	s, err := Open(remote.Settings{
		URL:  "s3://" + remotetest.Bucket + "?region=test&endpoint=" + endpoint,
		User: remotetest.User, Password: remotetest.Password, Timeout: 20 * time.Second,
	})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestABusyServerGetsLongerAndLongerPauses(t *testing.T) {
	const refused = attempts + 1
	for status, connect := range map[int]func(*testing.T, string) *Server{http.StatusServiceUnavailable: openS3, http.StatusTooManyRequests: open} {
		var requests atomic.Int32
		s := connect(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			if requests.Add(1) <= refused {
				w.WriteHeader(status)
			}
		}))
		began := time.Now()
		err := s.Put(t.Context(), "file", []byte("x"), Condition{Absent: true})
		if took := time.Since(began); err != nil || took < firstBusyPause*(1<<refused-1) {
			t.Errorf("%d: after %v and %d requests: %v", status, took, requests.Load(), err)
		}
	}
}

func TestARetryAfterBeyondTheLimitEndsTheRequest(t *testing.T) {
	var requests atomic.Int32
	s := open(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	if _, err := s.Has(t.Context(), "file"); !IsBusy(err) || errcode.Of(err) != remote.Unavailable || requests.Load() != 1 {
		t.Errorf("after %d requests: %v", requests.Load(), err)
	}
}

func TestARefusalNamesItsCause(t *testing.T) {
	for _, c := range []struct {
		status            int
		code, read, write string
	}{
		{http.StatusForbidden, "AccessDenied", "s3:ListBucket", "s3:PutObject"},
		{http.StatusBadRequest, "ExpiredToken", "token has expired", "token has expired"},
		{http.StatusForbidden, "RequestTimeTooSkewed", "clock", "clock"},
	} {
		s := openS3(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", c.code)
		}))
		check := func(err error, cause string) {
			if errcode.Of(err) != remote.Denied || !strings.Contains(err.Error(), cause) {
				t.Errorf("%s gives %v", c.code, err)
			}
		}
		_, _, err := s.Get(t.Context(), "file", 100)
		check(err, c.read)
		_, err = s.Has(t.Context(), "file")
		check(err, c.read)
		check(s.Put(t.Context(), "file", []byte("x"), Condition{}), c.write)
	}
	s := open(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	if _, err := s.Has(t.Context(), "file"); errcode.Of(err) != remote.Denied || !strings.Contains(err.Error(), "expired") {
		t.Errorf("a bearer token's refusal gives %v", err)
	}
}
