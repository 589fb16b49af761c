package cache

import (
	"encoding/binary"
	"os"
	"path"
	"testing"

	"github.com/vrift/vrift/internal/cache/entry"
)

func loaderCacheOf(files ...string) *libraryTable {
	data := binary.NativeEndian.AppendUint32([]byte("glibc-ld.so.cache1.1"), uint32(len(files)))
	data = append(data, make([]byte, 24+24*len(files))...)
	for i, file := range files {
		row := data[48+24*i:]
		binary.NativeEndian.PutUint32(row[4:], uint32(len(data)+len(path.Dir(file))+1))
		binary.NativeEndian.PutUint32(row[8:], uint32(len(data)))
		data = append(data, file+"\x00"...)
	}
	return parseLoaderCache(data)
}

func TestOnlyTheLibrariesThatAToolSoughtCount(t *testing.T) {
	then := loaderCacheOf("/lib/libc.so.6", "/lib/libz.so.1")
	e := &entry.Entry{Inputs: []entry.Input{
		{Path: loaderCache, Answer: entry.Answer{Digest: then.digest}}, {Path: "/lib/libc.so.6"}, {Path: "/lib/libabsent.so"},
	}}
	if loaderCacheOf("/lib/libc.so.6").narrow(e) {
		t.Error("a cache that the tool did not read was narrowed")
	}
	names := then.sought(e)
	if !then.narrow(e) || len(e.Inputs) != 2 {
		t.Errorf("the inputs are %v", e.Inputs)
	}
	for _, c := range []struct {
		now  *libraryTable
		same bool
	}{
		{loaderCacheOf("/lib/liba.so.1", "/lib/libc.so.6"), true},
		{loaderCacheOf("/opt/libc.so.6", "/lib/libc.so.6", "/lib/libz.so.1"), false},
		{loaderCacheOf("/opt/libabsent.so", "/lib/libc.so.6", "/lib/libz.so.1"), false},
		{parseLoaderCache(nil), false},
	} {
		if (c.now.describe(names) == then.describe(names)) != c.same {
			t.Errorf("%q counts as the same: %v", c.now.rows, !c.same)
		}
	}
}

func TestTheSystemsLoaderCacheIsUnderstood(t *testing.T) {
	data, err := os.ReadFile(loaderCache)
	if err != nil || parseLoaderCache(data).rows["libc.so.6"] == "" {
		t.Errorf("libc is not in it: %v", err)
	}
}
