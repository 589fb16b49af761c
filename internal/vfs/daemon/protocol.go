package daemon

import (
	"bytes"
	"encoding/binary"
	"errors"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/wire"
)

// The protocol, version 1. A connection is a SOCK_SEQPACKET socket that carries
// one request, and a report in answer to a ping. Integers are varints.
//
//	message = "vriftd" version body
//	body    = 1 string(root) string(store)   files were closed in that workspace
//	        | 2                              ping
//	        | 3                              stop
//	        | 4 workspaces promoted          report
const (
	magic           = "vriftd"
	protocolVersion = 1
	maxMessage      = 2*unix.PathMax + 64
)

const (
	opNotify = 1 + iota
	opPing
	opStop
	opReport
)

type message struct {
	op                   uint64
	root, store          string // opNotify
	workspaces, promoted uint64 // opReport
}

var errMalformed = errors.New("malformed message")

func (m message) encode() []byte {
	out := binary.AppendUvarint(binary.AppendUvarint([]byte(magic), protocolVersion), m.op)
	switch m.op {
	case opNotify:
		out = wire.AppendString(wire.AppendString(out, m.root), m.store)
	case opReport:
		out = binary.AppendUvarint(binary.AppendUvarint(out, m.workspaces), m.promoted)
	}
	return out
}

func decode(data []byte) (message, error) {
	body, ok := bytes.CutPrefix(data, []byte(magic))
	r := wire.NewReader(body)
	version := r.Uint()
	if ok && version > protocolVersion {
		return message{}, errcode.Newer("the daemon's protocol", int(version), protocolVersion)
	}
	m := message{op: r.Uint()}
	switch m.op {
	case opNotify:
		m.root, m.store = r.String(), r.String()
		ok = ok && validPath(m.root) && validPath(m.store)
	case opReport:
		m.workspaces, m.promoted = r.Uint(), r.Uint()
	case opPing, opStop:
	default:
		ok = false
	}
	if !ok || version == 0 || r.Failed() || r.More() {
		return message{}, errMalformed
	}
	return m, nil
}

func validPath(path string) bool {
	return filepath.IsAbs(path) && len(path) < unix.PathMax && !strings.Contains(path, "\x00")
}
