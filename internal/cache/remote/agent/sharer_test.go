package agent

import (
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotetest"
)

func TestMain(m *testing.M) {
	remotetest.Isolate()
	os.Exit(m.Run())
}

func newMachine(t *testing.T, url string) *sharer {
	a := &agent{settings: remote.Settings{URL: url, Timeout: 20 * time.Second, FlushTimeout: time.Minute}}
	if err := a.open(t.Context(), remote.Hello{Version: remote.ProtocolVersion, CASRoot: t.TempDir()}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(a.sharer.scout.wait)
	return a.sharer
}

func TestARunWritesEachFileOnceAndOutlastsABusyServer(t *testing.T) {
	server := remotetest.StartStrict()
	defer server.Close()
	var refused atomic.Int32
	var written sync.Map
	proxy := remotetest.Proxy(server.URL, func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method != http.MethodPut {
			return true
		}
		if refused.Add(1) <= 4 {
			w.WriteHeader(http.StatusServiceUnavailable)
			return false
		}
		if _, again := written.LoadOrStore(r.URL.Path, true); again {
			t.Errorf("%s was written twice", r.URL.Path)
		}
		return true
	})
	defer proxy.Close()

	// The entries share a key and an output, and the output's chunks are alike.
	const entries, size = 5, 4000 << 10
	s, key := newMachine(t, proxy.URL), entry.Key{1}
	output, _ := s.store.Put(make([]byte, size))
	var stored []cas.Digest
	for i := range int64(entries) {
		e := entry.Entry{
			Key: key, Inputs: []entry.Input{{Path: "/a.h", Answer: entry.Answer{Size: i}}},
			Outputs: []entry.Output{{Path: "/a", Mode: 0o100644, Size: size, Digest: output}},
		}
		d, _ := s.store.Put(e.Encode())
		stored = append(stored, d)
	}
	for _, d := range stored {
		s.offer(d)
	}
	if uploaded, err := s.flush(); uploaded != entries || err != nil {
		t.Fatalf("uploaded %d entries: %v", uploaded, err)
	}
	if listed := newMachine(t, proxy.URL).lookUp(cas.Digest(key)); len(listed) != entries {
		t.Errorf("the key has %d entries", len(listed))
	}
}

func TestABuildThatFollowsItsSuccessorsDoesNotWaitForTheRemote(t *testing.T) {
	server := remotetest.StartStrict()
	defer server.Close()
	var down atomic.Bool
	proxy := remotetest.Proxy(server.URL, func(w http.ResponseWriter, _ *http.Request) bool {
		if down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return !down.Load()
	})
	defer proxy.Close()

	keys := []cas.Digest{{1}, {2}, {listSpacing}, {3}, {5}, {6}} // the third has a list of successors
	first := newMachine(t, proxy.URL)
	var outputs []cas.Digest
	for _, key := range keys {
		first.lookUp(key)
		output, _ := first.store.Put(key[:])
		e := entry.Entry{Key: entry.Key(key), Outputs: []entry.Output{{Path: "/a", Mode: 0o100644, Size: int64(len(key)), Digest: output}}}
		stored, _ := first.store.Put(e.Encode())
		first.offer(stored)
		outputs = append(outputs, output)
	}
	if uploaded, err := first.flush(); uploaded != len(keys) || err != nil {
		t.Fatalf("uploaded %d entries: %v", uploaded, err)
	}

	second := newMachine(t, proxy.URL)
	for i, key := range keys {
		for deadline := time.Now().Add(20 * time.Second); i == 3 && !down.Load(); time.Sleep(time.Millisecond) {
			ahead := true
			for _, output := range outputs[3:] {
				ahead = ahead && second.store.Verify(output) == nil
			}
			if down.Store(ahead); time.Now().After(deadline) {
				t.Fatal("the list of successors's outputs were not fetched")
			}
		}
		if candidates := second.lookUp(key); len(candidates) != 1 || second.adopt(candidates[0]) != nil {
			t.Errorf("command %d missed", i)
		}
	}
}
