package transport

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotetest"
)

func TestMain(m *testing.M) {
	remotetest.Isolate()
	os.Exit(m.Run())
}

func serve(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.URL
}

func open(t *testing.T, url string) *Server {
	s, err := Open(remote.Settings{URL: url, Token: remotetest.Token, Timeout: 20 * time.Second})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestRedirectsCarryNeitherCredentialsNorUploads(t *testing.T) {
	elsewhere := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet || r.Header.Get("Authorization") != "" {
			t.Errorf("the other server got %s with %q", r.Method, r.Header.Get("Authorization"))
		}
		fmt.Fprint(w, "content")
	})
	s := open(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, elsewhere, http.StatusTemporaryRedirect)
	}))
	if data, _, err := s.Get(t.Context(), "file", 100); string(data) != "content" {
		t.Errorf("got %q, %v", data, err)
	}
	if err := s.Put(t.Context(), "file", []byte("mine"), Condition{}); errcode.Of(err) != remote.Denied {
		t.Errorf("a redirected upload gives %v", err)
	}
}

func TestAPassingFailureIsRetried(t *testing.T) {
	var requests atomic.Int32
	s := open(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if requests.Add(1) != 2 {
			http.Error(w, "echo of "+remotetest.Token, http.StatusBadGateway)
		}
	}))
	if err := s.Put(t.Context(), "file", []byte("x"), Condition{}); err != nil {
		t.Error(err)
	}
	_, _, err := s.Get(t.Context(), "file", 100)
	if errcode.Of(err) != remote.Unavailable || strings.Contains(err.Error(), remotetest.Token) || requests.Load() != 2+attempts {
		t.Errorf("after %d requests: %v", requests.Load(), err)
	}
}

func TestAnEndlessBodyIsCutOff(t *testing.T) {
	s := open(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		for range 1 << 10 {
			if _, err := w.Write(make([]byte, 1<<20)); err != nil {
				return
			}
		}
		t.Error("the client took a gibibyte")
	}))
	if _, _, err := s.Get(t.Context(), "file", 1000); errcode.Of(err) != errcode.Damaged {
		t.Errorf("got %v", err)
	}
}

func TestHTTPSNeedsATrustedCertificate(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	file := filepath.Join(t.TempDir(), "roots.pem")
	if err := os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("SSL_CERT_FILE", file)
	if _, err := open(t, server.URL).Has(t.Context(), "file"); err != nil {
		t.Error(err)
	}
	misnamed := strings.Replace(server.URL, "127.0.0.1", "localhost", 1)
	if _, err := open(t, misnamed).Has(t.Context(), "file"); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("a certificate for another name gives %v", err)
	}
}

func TestS3FollowsTheCredentialChain(t *testing.T) {
	s3 := remotetest.StartS3()
	defer s3.Close()
	if _, err := Open(remote.Settings{URL: "s3://" + remotetest.Bucket}); errcode.Of(err) != config.Invalid {
		t.Fatalf("the tests could reach the public endpoint: %v", err)
	}
	file := filepath.Join(t.TempDir(), "credentials")
	if err := os.WriteFile(file, []byte("[ci]\naws_access_key_id = "+remotetest.User+"\naws_secret_access_key = x\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var asked atomic.Int32
	empty := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		w.WriteHeader(http.StatusNotFound)
	})
	metadata := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/role") {
			fmt.Fprintf(w, `{"Code":"Success","AccessKeyId":%q,"SecretAccessKey":"x","Expiration":"2200-01-01T00:00:00Z"}`, remotetest.User)
		} else {
			fmt.Fprint(w, "role")
		}
	})
	for name, env := range map[string][]string{
		"variables": {"AWS_ACCESS_KEY_ID", remotetest.User, "AWS_SECRET_ACCESS_KEY", "x"},
		"profile":   {"AWS_SHARED_CREDENTIALS_FILE", file, "AWS_PROFILE", "ci"},
		"role":      {"AWS_EC2_METADATA_SERVICE_ENDPOINT", metadata, "AWS_EC2_METADATA_DISABLED", "false"},
		"none":      {"AWS_EC2_METADATA_SERVICE_ENDPOINT", empty, "AWS_EC2_METADATA_DISABLED", "false"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("AWS_ENDPOINT_URL", s3.URL)
			t.Setenv(env[0], env[1])
			t.Setenv(env[2], env[3])
			s := open(t, "s3://"+remotetest.Bucket+"/prefix")
			err := s.Put(t.Context(), "file", []byte("x"), Condition{})
			if name == "none" && errcode.Of(err) != remote.Denied || name != "none" && err != nil {
				t.Errorf("got %v", err)
			}
			before := asked.Load()
			if _, _ = s.Has(t.Context(), "file"); asked.Load() != before {
				t.Error("the chain was searched again")
			}
		})
	}
}
