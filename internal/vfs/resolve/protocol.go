package resolve

/*
#include "protocol.h"
#include "sys.h"
*/
import "C"

import (
	"encoding/binary"
	"strings"
	"unsafe"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// See protocol.h and sys.h.
const (
	Cookie        = C.VR_COOKIE
	RequestFD     = C.VR_REQUEST_FD
	VirtualSignal = C.VR_VIRTUAL_SIGNAL
	TagOffset     = C.VR_TAG_OFFSET
	MaxOutput     = C.VR_MAX_OUTPUT

	CanReroute     = C.VR_CAN_REROUTE
	ErrReroute     = C.VR_EREROUTE
	TrampolineName = C.VR_TRAMPOLINE_NAME
	LaunchName     = C.VR_LAUNCH_NAME

	SocketVariable = C.VR_SOCKET_VARIABLE
	InquiryRoute   = C.VR_INQUIRY_ROUTE
	InquiryAttach  = C.VR_INQUIRY_ATTACH

	AskHello     = C.VR_ASK_HELLO
	AskClosed    = C.VR_ASK_CLOSED
	AskShadow    = C.VR_ASK_SHADOW
	AskRealpath  = C.VR_ASK_REALPATH
	AskRoute     = C.VR_ASK_ROUTE
	AskGetenv    = C.VR_ASK_GETENV
	AskCalendar  = C.VR_ASK_CALENDAR
	AskNext      = C.VR_ASK_NEXT
	AskFinish    = C.VR_ASK_FINISH
	AskRoot      = C.VR_ASK_ROOT
	AskLeave     = C.VR_ASK_LEAVE
	AskReturn    = C.VR_ASK_RETURN
	AskDaemon    = C.VR_ASK_DAEMON
	AskNest      = C.VR_ASK_NEST
	AskJoin      = C.VR_ASK_JOIN
	AskEscape    = C.VR_ASK_ESCAPE
	AskAccessLog = C.VR_ASK_LOG
	AskPlugin    = C.VR_ASK_PLUGIN
	AskBlind     = C.VR_ASK_BLIND

	ModeUnknown  = C.VR_MODE_UNKNOWN
	ModeOff      = C.VR_MODE_OFF
	ModeFast     = C.VR_MODE_FAST
	ModeTrapped  = C.VR_MODE_TRAPPED
	ModeRecorded = C.VR_MODE_RECORDED

	PlanExec   = C.VR_PLAN_EXEC
	PlanRecord = C.VR_PLAN_RECORD
	PlanReplay = C.VR_PLAN_REPLAY
)

// An object is marked as verified alike on both sides.
var _ = [1]struct{}{}[C.VR_OBJECT_TIME^cas.VerifiedTime|(C.VR_OBJECT_MODE&0o7777^cas.ObjectMode)]

var process C.struct_vr_process

// Offsets in the shim's state.
const (
	ModeOffset       = unsafe.Offsetof(process.mode)
	CwdUnknownOffset = unsafe.Offsetof(process.cwd_unknown)
)

// Hello is the supervisor's answer to a shim that starts.
type Hello struct {
	Mode         uint32
	Name         string
	Creds        *Creds
	View         *View
	Trampoline   string
	Disguise     Disguise
	HasAccessLog bool
}

// Disguise is a struct vr_disguise.
type Disguise struct {
	Names             portable.Names
	Twins             []string
	Directory, Clocks bool
	Scratch           []observe.Pattern
}

var _ = [len(process.disguise.names[0].fixed) - portable.Length - 1]struct{}{}

func (d Disguise) c() (c C.struct_vr_disguise) {
	for i, p := range d.Names.Pairs() {
		copy(raw(&c.names[i].fixed), p.Fixed)
		copy(raw(&c.names[i].real), p.True)
	}
	copy(raw(&c.twins)[:len(c.twins)-2], strings.Join(d.Twins, "\x00"))
	for i, p := range d.Scratch {
		if i < len(c.scratch) && len(p.Prefix) < len(c.scratch[i].prefix) && len(p.Suffix) < len(c.scratch[i].suffix) {
			copy(raw(&c.scratch[i].prefix), p.Prefix)
			copy(raw(&c.scratch[i].suffix), p.Suffix)
		}
	}
	if d.Directory {
		c.directory = 1
	}
	if d.Clocks {
		c.clocks = 1
	}
	return c
}

// PluginCall is a struct vr_plugin_call.
type PluginCall struct {
	Function uint64
	Args     [2]uint64
}

var _ = [1]struct{}{}[unsafe.Sizeof(PluginCall{})^C.sizeof_struct_vr_plugin_call]

func raw[T any](v *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(v)), unsafe.Sizeof(*v)) }

// Patches returns what to write to the shim's state, in order. The mode comes
// last, because other threads trust the rest once they see it.
func (h Hello) Patches() (offsets []uintptr, pieces [][]byte) {
	add := func(offset uintptr, data []byte) { offsets, pieces = append(offsets, offset), append(pieces, data) }
	view := &h.View.c
	add(unsafe.Offsetof(process.name), append([]byte(h.Name[:min(len(h.Name), len(process.name)-1)]), 0))
	var hasLog C.uint32_t
	if h.HasAccessLog {
		hasLog = 1
	}
	add(unsafe.Offsetof(process.has_log), raw(&hasLog))
	add(unsafe.Offsetof(process.creds), raw(&h.Creds.c))
	add(unsafe.Offsetof(process.view), raw(view)[:unsafe.Offsetof(view.root)+uintptr(view.root_length)])
	add(unsafe.Offsetof(process.view)+unsafe.Offsetof(view.cas), raw(&view.cas)[:view.cas_length])
	add(unsafe.Offsetof(process.trampoline), []byte(h.Trampoline))
	if h.Mode == ModeRecorded {
		disguise := h.Disguise.c()
		add(unsafe.Offsetof(process.disguise), raw(&disguise))
	}
	add(ModeOffset, binary.NativeEndian.AppendUint32(nil, h.Mode))
	return offsets, pieces
}

// Opened reads what a shim remembers of a descriptor: the virtual inode number
// and the object's real one. Read fetches bytes of the shim's state.
func Opened(fd int, read func(offset uintptr, into []byte) error) (number, object uint64) {
	var o C.struct_vr_opened
	if fd < 0 || fd >= C.VR_TABLE_FDS || read(unsafe.Offsetof(process.opened)+uintptr(fd)*unsafe.Sizeof(o), raw(&o)) != nil {
		return 0, 0
	}
	return uint64(o.number), uint64(o.object)
}

// Launch returns what a run's first process reads.
func Launch(blocked, ignored uint64, umask int, filter []byte) []byte {
	head := C.struct_vr_launch{
		blocked: C.uint64_t(blocked), ignored: C.uint64_t(ignored), umask: C.uint32_t(umask), filter_size: C.uint32_t(len(filter)),
	}
	return append(raw(&head), filter...)
}

// LaunchUnfiltered is Launch for a process that takes no filter.
func LaunchUnfiltered(blocked, ignored uint64, umask int) []byte {
	return raw(&C.struct_vr_launch{blocked: C.uint64_t(blocked), ignored: C.uint64_t(ignored), umask: C.uint32_t(umask), unfiltered: 1})
}

// Inquiry is a struct vr_inquiry.
type Inquiry struct{ Kind, Path, Args, Env uint64 }

var _ = [1]struct{}{}[unsafe.Sizeof(Inquiry{})^C.sizeof_struct_vr_inquiry]

// Plan is the head of the trampoline's orders.
type Plan struct {
	Kind                 uint32
	Arguments, Variables int
	Merged               bool
	Status               int
	Disguise             Disguise
}

// Bytes returns the struct vr_plan.
func (p Plan) Bytes() []byte {
	c := C.struct_vr_plan{
		kind: C.uint32_t(p.Kind), arguments: C.uint32_t(p.Arguments), variables: C.uint32_t(p.Variables),
		status: C.uint32_t(p.Status), disguise: p.Disguise.c(),
	}
	if p.Merged {
		c.merged = 1
	}
	return raw(&c)
}

// AppendChunk appends a piece of captured output.
func AppendChunk(out []byte, stream uint8, data []byte) []byte {
	head := C.struct_vr_chunk{stream: C.uint32_t(stream), length: C.uint32_t(len(data))}
	return append(append(out, raw(&head)...), data...)
}

// CutChunk splits the first piece off captured output.
func CutChunk(in []byte) (stream uint8, data, rest []byte, ok bool) {
	var head C.struct_vr_chunk
	n := copy(raw(&head), in)
	if n < C.sizeof_struct_vr_chunk || int(head.length) > len(in)-n {
		return 0, nil, nil, false
	}
	return uint8(head.stream), in[n:][:head.length], in[n+int(head.length):], true
}
