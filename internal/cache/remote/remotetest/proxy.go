package remotetest

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"time"
)

// Proxy starts a proxy for the server at target. before sees each request first,
// and returns false if it has dealt with it.
func Proxy(target string, before func(http.ResponseWriter, *http.Request) bool) *httptest.Server {
	u, err := url.Parse(target)
	if err != nil {
		panic(err)
	}
	proxy := httputil.NewSingleHostReverseProxy(u)
	proxy.Transport, proxy.ErrorLog = &http.Transport{MaxIdleConnsPerHost: 128}, log.New(io.Discard, "", 0)
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if before(w, r) {
			proxy.ServeHTTP(w, r)
		}
	}))
}

// Delay is a hook for Proxy that holds each request back.
func Delay(d time.Duration) func(http.ResponseWriter, *http.Request) bool {
	return func(_ http.ResponseWriter, r *http.Request) bool {
		select {
		case <-time.After(d):
			return true
		case <-r.Context().Done():
			return false
		}
	}
}

// Hang is a hook for Proxy that never answers.
func Hang(_ http.ResponseWriter, r *http.Request) bool {
	_, _ = io.Copy(io.Discard, r.Body) // or the client's leaving would go unnoticed
	<-r.Context().Done()
	return false
}
