package ops

import (
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/state"
)

// The shadow's files are changed with this process's privileges, which may be
// root's while the caller has given them up. So the kernel's rules about owners
// and set-ID bits are applied here, for the caller.

const (
	setID         = unix.S_ISUID | unix.S_ISGID
	setGIDProgram = unix.S_ISGID | unix.S_IXGRP
)

// newMode returns the mode of a file that the caller creates in dir.
func (op *Op) newMode(dir state.Node, mode uint32) uint32 {
	if mode&setGIDProgram == setGIDProgram && dir.Mode&unix.S_ISGID != 0 && !op.caller.Creds().InGroup(dir.GID) {
		mode &^= unix.S_ISGID
	}
	return mode &^ op.caller.Umask()
}

// handOver gives a real file that was just made in dir its owner and group.
// That clears its set-ID bits, which are put back.
func (op *Op) handOver(dir state.Node, at state.At, flags int) {
	var st unix.Stat_t
	uid, gid, ours := op.ownerIn(dir)
	if ours || unix.Fstatat(at.FD, at.Path, &st, flags) != nil {
		return
	}
	if unix.Fchownat(at.FD, at.Path, int(uid), int(gid), flags) == nil && st.Mode&setID != 0 {
		_ = unix.Fchmodat(at.FD, at.Path, st.Mode&0o7777, 0)
	}
}

// withoutSetID returns what is left of a file's mode after a change of owner,
// or after anyone but root has written to it.
func (op *Op) withoutSetID(mode, gid uint32) uint32 {
	if mode&unix.S_IXGRP != 0 || !op.caller.Creds().InGroup(gid) {
		mode &^= unix.S_ISGID
	}
	return mode &^ unix.S_ISUID
}

// truncated clears the set-ID bits of a shadow file whose size the caller has set.
func (op *Op) truncated(real string) {
	var st unix.Stat_t
	if op.caller.Creds().UID() != 0 && op.fs.own.UID() == 0 && unix.Stat(real, &st) == nil && st.Mode&setID != 0 {
		_ = unix.Chmod(real, op.withoutSetID(st.Mode, st.Gid)&0o7777)
	}
}

var hardLinksProtected = sync.OnceValue(func() bool {
	setting, _ := os.ReadFile("/proc/sys/fs/protected_hardlinks")
	return string(setting) != "0\n"
})

// mayLink checks that the caller may give another name to a file.
func (op *Op) mayLink(p *Place) error {
	if op.mustOwn(p) == nil || !hardLinksProtected() {
		return nil
	}
	st, err := op.Stat(p)
	if err == nil && (st.Mode&unix.S_IFMT != unix.S_IFREG || st.Mode&unix.S_ISUID != 0 ||
		st.Mode&setGIDProgram == setGIDProgram || op.Access(p, unix.R_OK|unix.W_OK) != nil) {
		return unix.EPERM
	}
	return err
}

// mayMovePlain checks the plain end of a rename whose other end is virtual.
func (op *Op) mayMovePlain(e end) error {
	var dir, file unix.Stat_t
	parent, _ := splitPath(e.Path)
	if err := op.asCaller(func() error { return unix.Faccessat(unix.AT_FDCWD, parent, unix.W_OK|unix.X_OK, unix.AT_EACCESS) }); err != nil {
		return err
	}
	if uid := op.caller.Creds().UID(); uid != 0 && unix.Stat(parent, &dir) == nil && unix.Lstat(e.Path, &file) == nil &&
		dir.Mode&unix.S_ISVTX != 0 && uid != dir.Uid && uid != file.Uid {
		return unix.EPERM
	}
	return nil
}
