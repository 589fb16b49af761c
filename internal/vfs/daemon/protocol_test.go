package daemon

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
)

var longest = "/" + strings.Repeat("x", unix.PathMax-2)

var samples = []message{
	{op: opNotify, root: "/a b/\n\xff", store: "/cas"},
	{op: opNotify, root: longest, store: longest},
	{op: opPing},
	{op: opStop},
	{op: opReport, workspaces: 2, promoted: 1 << 63},
}

func TestMessagesFitAndComeBack(t *testing.T) {
	for _, m := range samples {
		data := m.encode()
		if got, err := decode(data); err != nil || got != m || len(data) >= maxMessage {
			t.Errorf("%v: got %v in %d bytes, %v", m, got, len(data), err)
		}
		for n := range data {
			if _, err := decode(data[:n]); err == nil {
				t.Fatalf("%v was accepted when cut to %d bytes", m, n)
			}
		}
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	for _, data := range [][]byte{
		[]byte("GET / HTTP/1.1\r\n"), []byte(magic + "\x00\x02"), []byte(magic + "\x01\x63"),
		append(message{op: opPing}.encode(), 0),
		message{op: opNotify, root: "relative", store: "/cas"}.encode(),
		message{op: opNotify, root: longest + "x", store: "/cas"}.encode(),
		message{op: opNotify, root: "/a", store: "/\x00"}.encode(),
	} {
		if m, err := decode(data); err == nil {
			t.Errorf("%.80q was read as %v", data, m)
		}
	}
	if _, err := decode([]byte(magic + "\x02anything")); errcode.Of(err) != errcode.NewerFormat {
		t.Errorf("a newer version: got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, m := range samples {
		f.Add(m.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := decode(data); err == nil {
			if again, err := decode(m.encode()); err != nil || again != m {
				t.Errorf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}
