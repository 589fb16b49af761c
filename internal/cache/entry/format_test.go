package entry

import (
	"reflect"
	"syscall"
	"testing"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observe"
)

var sample = &Entry{
	Key: Key{1}, Duration: 5, Aliases: []string{"cmTC_12345"}, Consumed: 3,
	Conditions: []Condition{{"$TERM", Hash{2}}},
	Inputs: []Input{
		{"/usr", 0, Answer{Mode: syscall.S_IFLNK, Target: "\xff\n"}},
		{"/usr/a", Content | Mtime, Answer{Mode: syscall.S_IFREG, Size: 9, Mtime: -1, Digest: cas.Digest{3}}},
		{"/usr/b", 0, Answer{Errno: syscall.ENOENT}},
	},
	Outputs: []Output{{Path: "/old"}, {Path: "/out", Mode: syscall.S_IFREG | 0o644, Size: 1, Digest: cas.Digest{4}}},
	Result:  observe.Result{Status: 256, Output: []observe.Chunk{{Stream: 2, Data: []byte("x")}}},
}

func TestRoundTrip(t *testing.T) {
	data := sample.Encode()
	if got := Decode(data); !reflect.DeepEqual(got, sample) {
		t.Errorf("got %+v", got)
	}
	for n := range data {
		if Decode(data[:n]) != nil {
			t.Errorf("the first %d bytes decode", n)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(sample.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if e := Decode(data); e != nil && !reflect.DeepEqual(Decode(e.Encode()), e) {
			t.Errorf("%+v does not survive encoding", e)
		}
	})
}
