package remote

import (
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
)

// The client sends vrift-remote one Hello and then Calls, as gobs over a private
// socket. Replies come in any order.

// ProtocolVersion changes with the types in this file.
const ProtocolVersion = 1

// MaxDownloadWait caps the time that an entry may claim to save, and so the wait for it.
const MaxDownloadWait = time.Minute

// Hello opens the conversation. It keeps credentials off the command line.
type Hello struct {
	Version  int
	Settings Settings
	CASRoot  string
	// Group is the process group to join, so that Ctrl-C ends a wait for uploads.
	Group int
}

// Op is what a Call asks for. Each is described at the Client's method of its name.
type Op int

// The operations.
const (
	OpLookUp Op = iota + 1
	OpAdopt
	OpOffer
	OpFlush
	OpSend
	OpFetch
	OpRepair
	OpRead
	OpWrite
	OpSwap
	OpCheckSwap
)

// Call is a request. An Op uses only the fields that it needs.
type Call struct {
	ID        uint64
	Op        Op
	Digest    cas.Digest
	Candidate Candidate
	Objects   []Object
	Name      string
	Document  Document
}

// Reply answers the Call with the same ID.
type Reply struct {
	ID    uint64
	Code  errcode.Code
	Error string

	Candidates []Candidate
	Document   Document
	Traffic    Traffic
}

// AnySize is the Size of an Object whose size is not known.
const AnySize = -1

// Object is an object of the store.
type Object struct {
	Digest cas.Digest
	Size   int64
	Limit  int64 // bounds the download of one of AnySize, unless zero
}

// Chunk is one compressed piece of a large object, as the server knows it.
type Chunk struct {
	SHA256 [32]byte
	Size   int64
}

// Candidate is an entry of the process cache that a remote holds. Nothing in it
// has been checked.
type Candidate struct {
	Entry  []byte
	Chunks map[cas.Digest][]Chunk // of its large outputs
}

// Document is a small named text, such as a branch or a commit.
type Document struct {
	Data    []byte // nil if there is none
	Version string // the server's tag for this content, if it gives one
}

// Traffic counts what was transferred.
type Traffic struct {
	Objects int   `json:"objects"`
	Bytes   int64 `json:"bytes"` // before compression
}

// Add adds other to t.
func (t *Traffic) Add(other Traffic) {
	t.Objects += other.Objects
	t.Bytes += other.Bytes
}
