package resolve

/*
#include "protocol.h"
*/
import "C"

import (
	"bytes"
	"errors"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Look is the kind of call that a note stands for.
type Look uint16

// See enum vr_look.
const (
	LookStat     Look = C.VR_LOOK_STAT
	LookAccess   Look = C.VR_LOOK_ACCESS
	LookReadlink Look = C.VR_LOOK_READLINK
	LookVariable Look = C.VR_LOOK_VARIABLE // the note's Path is the name
	LookOpen     Look = C.VR_LOOK_OPEN
)

// Note is a struct vr_note.
type Note struct {
	Look               Look
	Follow             bool
	PID, Flags         int
	Path, Canonical    string
	Mode               uint32
	Dev, Ino           uint64
	Size, Mtime, Ctime int64
}

// AccessLog is the reading end of a struct vr_access_log. It is for one reader at a time.
type AccessLog struct {
	FD     int
	memory []byte
	shared *C.struct_vr_access_log
	next   uint64 // the first note that has not been read
}

// NewAccessLog returns an empty access log.
func NewAccessLog() (*AccessLog, error) {
	fd, err := unix.MemfdCreate("vrift-access-log", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	t := &AccessLog{FD: fd}
	if err = unix.Ftruncate(fd, C.sizeof_struct_vr_access_log); err == nil {
		t.memory, err = unix.Mmap(fd, 0, C.sizeof_struct_vr_access_log, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	t.shared = (*C.struct_vr_access_log)(unsafe.Pointer(&t.memory[0]))
	return t, nil
}

// Close releases the reader's end. Writers go on until the ring is full.
func (t *AccessLog) Close() error { return errors.Join(unix.Munmap(t.memory), unix.Close(t.FD)) }

func word(w *C.uint64_t) *atomic.Uint64 { return (*atomic.Uint64)(unsafe.Pointer(w)) }

// Read visits the notes that are new. It does not wait for one that is being written, since
// its writer may be dead, or trapped in a signal handler. That writer sees that a read has
// begun, and repeats its call as a trap.
func (t *AccessLog) Read(visit func(Note)) {
	const visited = 1 << 63
	word(&t.shared.readings).Add(1)
	end := min(word(&t.shared.begun).Load(), t.next+C.VR_LOG_NOTES)
	for i := t.next; i < end; i++ {
		c := &t.shared.notes[i%C.VR_LOG_NOTES]
		if word(&c.turn).CompareAndSwap(i+1, i+1|visited) {
			visit(noteOf(c))
		}
		if i == t.next && word(&c.turn).Load() == i+1|visited {
			t.next++
		}
	}
	word(&t.shared.read).Store(t.next)
}

func noteOf(c *C.struct_vr_note) Note {
	path, rest, _ := bytes.Cut(raw(&c.text), []byte{0})
	return Note{
		Look: Look(c.look), Follow: c.follow != 0, PID: int(c.pid), Flags: int(c.flags),
		Path: string(path), Canonical: unix.ByteSliceToString(rest),
		Mode: uint32(c.mode), Dev: uint64(c.dev), Ino: uint64(c.ino),
		Size: int64(c.size), Mtime: int64(c.mtime), Ctime: int64(c.ctime),
	}
}
