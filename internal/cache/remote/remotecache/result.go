package remotecache

import (
	"encoding/binary"
	"encoding/hex"
	"strconv"

	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/cache/remote"
)

// The Protocol Buffers encoding of the few fields of the Remote Execution API's
// messages that a record uses. A tag is a field's number and its wire type.
const (
	varint    = 0
	fixed64   = 1
	delimited = 2
	fixed32   = 5

	resultOutputFile = 2<<3 | delimited
	resultStdout     = 5<<3 | delimited
	filePath         = 1<<3 | delimited
	fileDigest       = 2<<3 | delimited
	digestHash       = 1<<3 | delimited
	digestSize       = 2<<3 | varint
)

func appendField(out []byte, tag byte, value []byte) []byte {
	return append(binary.AppendUvarint(append(out, tag), uint64(len(value))), value...)
}

// encodeResult returns an ActionResult.
func encodeResult(stdout []byte, files []remote.Chunk) (out []byte) {
	for i, c := range files {
		digest := appendField(nil, digestHash, hex.AppendEncode(nil, c.SHA256[:]))
		digest = binary.AppendUvarint(append(digest, digestSize), uint64(c.Size))
		file := appendField(appendField(nil, filePath, []byte(strconv.Itoa(i))), fileDigest, digest)
		out = appendField(out, resultOutputFile, file)
	}
	return appendField(out, resultStdout, stdout)
}

// decodeResult returns an ActionResult's standard output, or nil. Servers add
// fields of their own.
func decodeResult(data []byte) []byte {
	for r := wire.NewReader(data); r.More(); {
		switch tag := r.Uint(); tag & 7 {
		case varint:
			r.Uint()
		case fixed64:
			r.Bytes(8)
		case fixed32:
			r.Bytes(4)
		case delimited:
			if value := r.Bytes(int(r.Uint())); tag == resultStdout {
				return value
			}
		default:
			return nil
		}
	}
	return nil
}
