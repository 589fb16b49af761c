package supervisor

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/tracee"
	"github.com/vrift/vrift/internal/vfs/ops"
)

const sysFstatat = unix.SYS_NEWFSTATAT

// olderCalls are the forms that newer architectures have dropped.
var olderCalls = map[uint32]call{
	unix.SYS_OPEN: {name: "open", handle: func(t *trap) (int64, error) { return t.open(cwd, 0, t.int(1), t.mode(2)) }},
	unix.SYS_CREAT: {name: "creat", handle: func(t *trap) (int64, error) {
		return t.open(cwd, 0, unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC, t.mode(1))
	}},
	unix.SYS_STAT:     {name: "stat", handle: func(t *trap) (int64, error) { return t.stat(t.path(cwd, 0, follow), 1) }},
	unix.SYS_LSTAT:    {name: "lstat", handle: func(t *trap) (int64, error) { return t.stat(t.path(cwd, 0, noFollow), 1) }},
	unix.SYS_ACCESS:   {name: "access", handle: func(t *trap) (int64, error) { return t.access(t.path(cwd, 0, follow), t.int(1), 0) }},
	unix.SYS_READLINK: {name: "readlink", handle: func(t *trap) (int64, error) { return t.readlink(t.path(cwd, 0, noFollow), 1) }},
	unix.SYS_GETDENTS: {name: "getdents", handle: func(t *trap) (int64, error) { return t.getdents(olderEntries) }},
	unix.SYS_MKDIR:    {name: "mkdir", handle: func(t *trap) (int64, error) { return t.mkdir(t.path(cwd, 0, never), t.mode(1)) }},
	unix.SYS_MKNOD: {name: "mknod", handle: func(t *trap) (int64, error) {
		return t.mknod(t.path(cwd, 0, never), t.mode(1), t.int(2))
	}},
	unix.SYS_SYMLINK: {name: "symlink", handle: func(t *trap) (int64, error) { return t.symlink(t.path(cwd, 1, never)) }},
	unix.SYS_LINK: {name: "link", handle: func(t *trap) (int64, error) {
		return t.link(t.path(cwd, 0, noFollow), t.newName(cwd, 1))
	}},
	unix.SYS_UNLINK: {name: "unlink", handle: func(t *trap) (int64, error) { return t.unlink(t.path(cwd, 0, never), 0) }},
	unix.SYS_RMDIR: {name: "rmdir", handle: func(t *trap) (int64, error) {
		return t.unlink(t.path(cwd, 0, never), unix.AT_REMOVEDIR)
	}},
	unix.SYS_RENAME: {name: "rename", handle: func(t *trap) (int64, error) {
		return t.rename(t.path(cwd, 0, never), t.newName(cwd, 1), 0)
	}},
	unix.SYS_CHMOD:  {name: "chmod", handle: func(t *trap) (int64, error) { return t.chmod(t.path(cwd, 0, follow), t.mode(1)) }},
	unix.SYS_CHOWN:  {name: "chown", handle: func(t *trap) (int64, error) { return t.chown(t.path(cwd, 0, follow), 1) }},
	unix.SYS_LCHOWN: {name: "lchown", handle: func(t *trap) (int64, error) { return t.chown(t.path(cwd, 0, noFollow), 1) }},
	unix.SYS_UTIME:  {name: "utime", handle: (*trap).utime},
	unix.SYS_UTIMES: {name: "utimes", handle: func(t *trap) (int64, error) { return t.utimes(t.path(cwd, 0, follow), 1) }},
	unix.SYS_FUTIMESAT: {name: "futimesat", handle: func(t *trap) (int64, error) {
		if t.Args[1] == 0 {
			return t.utimes(t.opened(0), 2)
		}
		return t.utimes(t.path(0, 1, follow), 2)
	}},
}

func (t *trap) utime() (int64, error) {
	times := now
	if t.Args[1] != 0 {
		var seconds [2]int64
		t.read(1, tracee.Bytes(&seconds))
		times = [2]unix.Timespec{{Sec: seconds[0]}, {Sec: seconds[1]}}
	}
	return t.setTimes(t.path(cwd, 0, follow), times)
}

func (t *trap) utimes(path ops.Path, i int) (int64, error) {
	times := now
	if t.Args[i] != 0 {
		t.read(i, tracee.Bytes(&times))
		for j := range times {
			if micros := times[j].Nsec; micros < 0 || micros >= 1e6 {
				return 0, errNative
			}
			times[j].Nsec *= 1000
		}
	}
	return t.setTimes(path, times)
}

// olderEntries turns what getdents64 returns into what getdents does: the type
// moves from before the name to the record's last byte.
func olderEntries(buf []byte) {
	const sizeAt, typeAt = 16, 18
	for len(buf) > 0 {
		record := buf[:binary.NativeEndian.Uint16(buf[sizeAt:])]
		kind := record[typeAt]
		copy(record[typeAt:], record[typeAt+1:])
		record[len(record)-1] = kind
		buf = buf[len(record):]
	}
}
