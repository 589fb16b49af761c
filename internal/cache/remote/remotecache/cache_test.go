package remotecache

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/remotetest"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

func TestMain(m *testing.M) {
	remotetest.Isolate()
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// machine returns a remote cache with an empty store.
func machine(t *testing.T, url string) *Cache {
	server := must(transport.Open(remote.Settings{URL: url, User: remotetest.User, Password: remotetest.Password, Timeout: 20 * time.Second}))
	return must(New(server, must(cas.Open(t.TempDir()))))
}

func startNginx(t *testing.T) (url, files string) {
	nginx := must(remotetest.StartNginx(t.TempDir()))
	t.Cleanup(nginx.Close)
	return nginx.URL + "/basic", nginx.Dir + "/files/basic"
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8), byte(size >> 16)}).Read(data)
	return data
}

func (d *Cache) add(data []byte) remote.Object {
	return remote.Object{Digest: must(d.store.Put(data)), Size: int64(len(data))}
}

func TestAnEvictedOutputIsUploadedAgain(t *testing.T) {
	url, files := startNginx(t)
	e := &entry.Entry{Key: entry.Key{1}}
	share := func() bool {
		d := machine(t, url)
		e.Outputs = nil
		for _, size := range []int{10, chunkSize + 5} {
			o := d.add(noise(size))
			e.Outputs = append(e.Outputs, entry.Output{Path: "/a", Mode: 0o100644, Size: o.Size, Digest: o.Digest})
		}
		return must(d.Share(t.Context(), e))
	}
	if !share() || share() {
		t.Fatal("the entry was not sent exactly once")
	}
	listed := must(machine(t, url).Entries(t.Context(), cas.Digest(e.Key)))[0]
	for _, evicted := range []string{recordPath(objectName(e.Outputs[0].Digest)), chunkPath(listed.Chunks[e.Outputs[1].Digest][1])} {
		must(0, os.Remove(filepath.Join(files, evicted)))
		if sent, err := share(), machine(t, url).Adopt(t.Context(), listed, e); !sent || err != nil {
			t.Errorf("without %s: sent is %v, and a reader gets %v", evicted, sent, err)
		}
	}
}

func TestEveryServerHoldsObjectsOfEverySize(t *testing.T) {
	nginx, _ := startNginx(t)
	s3, strict := remotetest.StartS3(), remotetest.StartStrict()
	defer s3.Close()
	defer strict.Close()
	s3URL := "s3://" + remotetest.Bucket + "?endpoint=" + s3.URL
	for _, url := range []string{nginx, strict.URL, s3URL} {
		from, to := machine(t, url), machine(t, url)
		var objects []remote.Object
		for _, size := range []int{0, 1, inlineSize, inlineSize + 1, chunkSize, 2*chunkSize + 1} {
			objects = append(objects, from.add(noise(size)))
		}
		objects = append(objects, from.add(make([]byte, (window+2)*chunkSize)))
		first, again := must(from.Send(t.Context(), objects)), must(from.Send(t.Context(), objects))
		if got := must(to.Fetch(t.Context(), objects)); first.Objects != len(objects) || got != first || again.Objects != 0 {
			t.Errorf("%s: sent %v, then %v, and received %v", url, first, again, got)
		}
		for _, o := range objects {
			if err := to.store.Verify(o.Digest); err != nil {
				t.Errorf("%s: %v", url, err)
			}
		}
		if err := from.CheckConditions(t.Context()); url == s3URL && err != nil || url != s3URL && errcode.Of(err) != remote.Unconditional {
			t.Errorf("%s: the check of conditional writes gives %v", url, err)
		}
	}
}

func TestDamageIsFoundAndThenReplaced(t *testing.T) {
	url, files := startNginx(t)
	content := noise(chunkSize + 5)
	source := machine(t, url)
	o := source.add(content)
	must(source.Send(t.Context(), []remote.Object{o}))
	record, chunks := recordPath(objectName(o.Digest)), must(source.locate(t.Context(), o)).chunks
	other := source.encoder.EncodeAll(noise(chunkSize), nil)
	bomb := source.encoder.EncodeAll(make([]byte, 4*maxRecord), nil)
	for name, c := range map[string]struct {
		file string
		data []byte
		want errcode.Code
	}{
		"other content":    {chunkPath(chunks[0]), other, errcode.Damaged},
		"a cut chunk":      {chunkPath(chunks[0]), other[:100], errcode.Damaged},
		"a bomb":           {chunkPath(chunks[0]), bomb, errcode.Damaged},
		"an evicted chunk": {chunkPath(chunks[1]), nil, errcode.NotFound},
		"a web page":       {record, []byte("<html>"), errcode.Damaged},
		"another's record": {record, source.markVerified("object other", []byte{0}, nil), errcode.Damaged},
		"a record's bomb":  {record, encodeResult(append(append([]byte(magic+"\x01"), o.Digest[:]...), bomb...), nil), errcode.Damaged},
		"a false size":     {record, source.markVerified(objectName(o.Digest), binary.AppendUvarint(nil, 1<<63), nil), errcode.Damaged},
	} {
		if path := filepath.Join(files, c.file); c.data == nil {
			must(0, os.Remove(path))
		} else {
			must(0, os.WriteFile(path, c.data, 0o600))
		}
		d := machine(t, url)
		if err := d.Repair(t.Context(), o.Digest); errcode.Of(err) != c.want || d.store.Has(o.Digest, o.Size) {
			t.Errorf("%s gives %v", name, err)
		}
		must(d.Send(t.Context(), []remote.Object{d.add(content)}))
		if err := machine(t, url).Repair(t.Context(), o.Digest); err != nil {
			t.Errorf("%s was not replaced: %v", name, err)
		}
	}
}

func TestANewerRecordIsRefusedAndKept(t *testing.T) {
	url, _ := startNginx(t)
	d, e := machine(t, url), &entry.Entry{Key: entry.Key{1}}
	path, newer := recordPath(entriesName(cas.Digest(e.Key))), encodeResult([]byte(magic+"\x02"), nil)
	must(0, d.server.Put(t.Context(), path, newer, transport.Condition{}))
	if _, err := d.Share(t.Context(), e); errcode.Of(err) != errcode.NewerFormat {
		t.Errorf("got %v", err)
	}
	if kept, _, _ := d.server.Get(t.Context(), path, maxRecord); !bytes.Equal(kept, newer) {
		t.Error("it was overwritten")
	}
}

func TestAKeyKeepsItsNewestEntries(t *testing.T) {
	url, _ := startNginx(t)
	d, key := machine(t, url), entry.Key{1}
	share := func(size int64, duration time.Duration) bool {
		e := entry.Entry{Key: key, Duration: duration, Inputs: []entry.Input{{Path: "/a.h", Answer: entry.Answer{Size: size}}}}
		return must(d.Share(t.Context(), &e))
	}
	for size := range int64(entry.MaxEntries + 2) {
		share(size, 0)
	}
	if share(5, 0) || !share(5, time.Second) {
		t.Error("an entry was sent twice, or its successor not at all")
	}
	var sizes []byte
	for _, c := range must(d.Entries(t.Context(), cas.Digest(key))) {
		sizes = append(sizes, byte(entry.Decode(c.Entry).Inputs[0].Size))
	}
	want := []byte{5}
	for size := byte(entry.MaxEntries + 1); size >= 2; size-- {
		if size != 5 {
			want = append(want, size)
		}
	}
	if !bytes.Equal(sizes, want) {
		t.Errorf("kept %v, want %v", sizes, want)
	}
}

func TestTheRemotesCredentialsAreNeverUploaded(t *testing.T) {
	url, _ := startNginx(t)
	d := machine(t, url)
	for _, before := range []int{0, chunkSize + 10, chunkSize - 10} {
		o := d.add(append(make([]byte, before), remotetest.Password...))
		if _, err := d.Send(t.Context(), []remote.Object{o}); errcode.Of(err) != remote.HoldsSecret {
			t.Errorf("at offset %d: %v", before, err)
		}
	}
}
