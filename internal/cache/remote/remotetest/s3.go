package remotetest

import (
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// Bucket is the one bucket of the S3 server.
const Bucket = "builds"

// StartS3 starts an S3-compatible server for the access key User. It does not
// check signatures.
func StartS3() *httptest.Server {
	backend := s3mem.New()
	if err := backend.CreateBucket(Bucket); err != nil {
		panic(err)
	}
	s3 := gofakes3.New(backend).Server()
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.Header.Get("Authorization"), "Credential="+User+"/") {
			s3.ServeHTTP(w, r)
		} else {
			w.WriteHeader(http.StatusForbidden)
		}
	}))
}
