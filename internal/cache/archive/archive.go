// Package archive carries entries of the process cache in one file, for a CI
// service's cache step. It links a compressor, so only vrift-remote uses it.
//
// An archive is a tar file, compressed with zstd. Its members are, in this order:
//
//	vrift-cache.json   the header
//	objects/BLAKE3     an output, before the first entry that names it
//	entries/BLAKE3     an entry; of one key's, the one that was used last comes last
package archive

import (
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
)

const (
	formatVersion = 1
	headerName    = "vrift-cache.json"
	objectsDir    = "objects/"
	entriesDir    = "entries/"

	maxHeader  = 64 << 10
	maxEntry   = 16 << 20
	maxMembers = 4 << 20
	maxWindow  = 128 << 20 // what the zstd program also accepts, unless told otherwise
)

// header says what follows, so that a reader can tell whether it has room for that,
// and whether it got all of it.
type header struct {
	Version int `json:"version"`
	remote.Contents
}

// Serve carries out a request.
func Serve(r remote.ArchiveRequest) remote.ArchiveReply {
	do := Export
	if r.Import {
		do = Import
	}
	contents, err := do(r)
	if err != nil {
		return remote.ArchiveReply{Code: errcode.Of(err), Error: err.Error()}
	}
	return remote.ArchiveReply{Contents: contents}
}
