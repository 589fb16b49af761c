// Package remotecache lays vrift's data out on a remote, in Bazel's HTTP cache protocol.
//
// Format version 1:
//
//	cas/SHA256   a chunk: one zstd frame of up to chunkSize bytes of an object
//	ac/SHA256    a record, under the hash of "vrift " and its name
//
// A record is an ActionResult. Its output files are the chunks that it needs, so
// that a server which evicts keeps them or drops the record. Its standard output is
//
//	envelope = "vrift" version check:32 zstd(payload)
//
// where check is the BLAKE3 of the name, a NUL and the payload. The names:
//
//	object DIGEST   size, then the content if that is at most inlineSize, else chunks
//	entries KEY     (string(entry) n (digest:32 chunks)…)…   the newest first
//	trail KEY       key:32…   those that a run looked up next
//	document NAME   any bytes
//	chunks        = n (sha256:32 size)…
//
// Numbers are varints. Whatever a record refers to is written before it.
package remotecache

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"runtime"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/remote/transport"
)

const (
	magic         = "vrift"
	formatVersion = 1

	// chunkSize keeps a request below nginx's default limit of 1 MiB.
	chunkSize  = 1000 << 10
	maxChunk   = 1 << 20 // compressed
	inlineSize = 128 << 10
	// maxRecord bounds a record, and its payload.
	maxRecord = 32 << 20
	maxObject = 16 << 30
)

// Cache is a remote's content, as seen from one store. It is safe for concurrent use.
type Cache struct {
	server  *transport.Server
	store   *cas.Store
	encoder *zstd.Encoder
	decoder *zstd.Decoder
	// spoilt holds the objects whose remote copy failed its checks, and which
	// an upload must therefore replace.
	spoilt sync.Map
	// writes holds a *lastWrite for each object and chunk that has been uploaded.
	writes sync.Map
}

// New returns the remote cache on a server.
func New(server *transport.Server, store *cas.Store) (*Cache, error) {
	// BLAKE3 makes zstd's own checksum needless. Uploads leave most cores to the build.
	encoder, encoderErr := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
		zstd.WithEncoderConcurrency(max(2, runtime.GOMAXPROCS(0)/4)), zstd.WithZeroFrames(true))
	decoder, decoderErr := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxRecord), zstd.WithDecoderConcurrency(0))
	return &Cache{server: server, store: store, encoder: encoder, decoder: decoder}, errors.Join(encoderErr, decoderErr)
}

func recordPath(name string) string {
	sum := sha256.Sum256([]byte("vrift " + name))
	return "ac/" + hex.EncodeToString(sum[:])
}

func chunkPath(c remote.Chunk) string { return "cas/" + hex.EncodeToString(c.SHA256[:]) }

func check(name string, payload []byte) cas.Digest {
	return cas.Sum(slices.Concat([]byte(name), []byte{0}, payload))
}

func damaged(path string) error { return errcode.New(errcode.Damaged, "its file %s is damaged", path) }

func (d *Cache) markVerified(name string, payload []byte, needs []remote.Chunk) []byte {
	sum := check(name, payload)
	envelope := append(binary.AppendUvarint([]byte(magic), formatVersion), sum[:]...)
	return encodeResult(d.encoder.EncodeAll(payload, envelope), needs)
}

func (d *Cache) unwrap(name string, record []byte) ([]byte, error) {
	envelope, ok := bytes.CutPrefix(decodeResult(record), []byte(magic))
	version, n := binary.Uvarint(envelope)
	switch rest := envelope[max(n, 0):]; {
	case ok && version > formatVersion:
		return nil, errcode.Newer("its file "+recordPath(name), int(min(version, 1<<30)), formatVersion)
	case ok && version == formatVersion && len(rest) >= len(cas.Digest{}):
		sum := cas.Digest(rest)
		if payload, err := d.decoder.DecodeAll(rest[len(sum):], nil); err == nil && check(name, payload) == sum {
			return payload, nil
		}
	}
	return nil, damaged(recordPath(name))
}

func (d *Cache) read(ctx context.Context, name string) (payload []byte, version string, err error) {
	record, version, err := d.server.Get(ctx, recordPath(name), maxRecord)
	if err == nil {
		payload, err = d.unwrap(name, record)
	}
	return payload, version, err
}

func (d *Cache) write(ctx context.Context, name string, payload []byte, needs []remote.Chunk, c transport.Condition) error {
	if err := d.checkSecrets(payload); err != nil {
		return err
	}
	return d.server.Put(ctx, recordPath(name), d.markVerified(name, payload, needs), c)
}

// checkSecrets stops the output of a command that has dumped its environment.
func (d *Cache) checkSecrets(data []byte) error {
	if slices.ContainsFunc(d.server.Secrets(), func(secret string) bool { return bytes.Contains(data, []byte(secret)) }) {
		return errcode.New(remote.HoldsSecret, "a file or message holds the remote's own credentials, and was not uploaded")
	}
	return nil
}

func appendChunks(out []byte, chunks []remote.Chunk) []byte {
	out = binary.AppendUvarint(out, uint64(len(chunks)))
	for _, c := range chunks {
		out = binary.AppendUvarint(append(out, c.SHA256[:]...), uint64(c.Size))
	}
	return out
}

func readChunks(r *wire.Reader) (chunks []remote.Chunk) {
	for n := r.Uint(); n > 0 && !r.Failed(); n-- {
		var c remote.Chunk
		copy(c.SHA256[:], r.Bytes(len(c.SHA256)))
		c.Size = int64(min(r.Uint(), maxChunk))
		chunks = append(chunks, c)
	}
	return chunks
}
