package supervisor

import (
	"maps"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/seccomp"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

type handler func(t *trap) (int64, error)

// call is a system call that the filter traps.
type call struct {
	name     string
	handle   handler
	when     []seccomp.Test
	executes bool
}

const (
	follow   = resolve.Always
	noFollow = resolve.NoFollow
	never    = resolve.Never

	fsSetXattr = 0x401c5820 // FS_IOC_FSSETXATTR
)

// calls holds those that every architecture has. Arguments are given by index.
var calls = map[uint32]call{
	unix.SYS_OPENAT:  {name: "openat", handle: func(t *trap) (int64, error) { return t.open(0, 1, t.int(2), t.mode(3)) }},
	unix.SYS_OPENAT2: {name: "openat2", handle: (*trap).openat2},

	sysFstatat:      {name: "fstatat", handle: (*trap).fstatat},
	unix.SYS_FSTAT:  {name: "fstat", handle: func(t *trap) (int64, error) { return t.stat(t.fd(0), 1) }},
	unix.SYS_STATX:  {name: "statx", handle: (*trap).statx},
	unix.SYS_STATFS: {name: "statfs", handle: (*trap).statfs},
	unix.SYS_FACCESSAT: {name: "faccessat", handle: func(t *trap) (int64, error) {
		return t.access(t.path(0, 1, follow), t.int(2), 0)
	}},
	unix.SYS_FACCESSAT2: {name: "faccessat2", handle: func(t *trap) (int64, error) {
		return t.access(t.pathAt(0, 1, t.int(3)), t.int(2), t.int(3))
	}},
	unix.SYS_READLINKAT: {name: "readlinkat", handle: (*trap).readlinkat},
	unix.SYS_GETDENTS64: {name: "getdents64", handle: func(t *trap) (int64, error) { return t.getdents(nil) }},
	unix.SYS_GETCWD:     {name: "getcwd", handle: (*trap).getcwd},
	unix.SYS_CHDIR:      {name: "chdir", handle: (*trap).chdir},
	unix.SYS_FCHDIR:     {name: "fchdir", handle: (*trap).fchdir},

	unix.SYS_MKDIRAT: {name: "mkdirat", handle: func(t *trap) (int64, error) { return t.mkdir(t.path(0, 1, never), t.mode(2)) }},
	unix.SYS_MKNODAT: {name: "mknodat", handle: func(t *trap) (int64, error) {
		return t.mknod(t.path(0, 1, never), t.mode(2), t.int(3))
	}},
	unix.SYS_SYMLINKAT: {name: "symlinkat", handle: func(t *trap) (int64, error) { return t.symlink(t.path(1, 2, never)) }},
	unix.SYS_LINKAT:    {name: "linkat", handle: (*trap).linkat},
	unix.SYS_UNLINKAT:  {name: "unlinkat", handle: func(t *trap) (int64, error) { return t.unlink(t.path(0, 1, never), t.int(2)) }},
	unix.SYS_RENAMEAT: {name: "renameat", handle: func(t *trap) (int64, error) {
		return t.rename(t.path(0, 1, never), t.newName(2, 3), 0)
	}},
	unix.SYS_RENAMEAT2: {name: "renameat2", handle: func(t *trap) (int64, error) {
		return t.rename(t.path(0, 1, never), t.newName(2, 3), t.int(4))
	}},

	unix.SYS_FCHMOD:   {name: "fchmod", handle: func(t *trap) (int64, error) { return t.chmod(t.opened(0), t.mode(1)) }},
	unix.SYS_FCHMODAT: {name: "fchmodat", handle: func(t *trap) (int64, error) { return t.chmod(t.path(0, 1, follow), t.mode(2)) }},
	unix.SYS_FCHMODAT2: {name: "fchmodat2", handle: func(t *trap) (int64, error) {
		return t.chmod(t.changePath(3), t.mode(2))
	}},
	unix.SYS_FCHOWN:    {name: "fchown", handle: func(t *trap) (int64, error) { return t.chown(t.opened(0), 1) }},
	unix.SYS_FCHOWNAT:  {name: "fchownat", handle: func(t *trap) (int64, error) { return t.chown(t.changePath(4), 2) }},
	unix.SYS_UTIMENSAT: {name: "utimensat", handle: (*trap).utimensat},
	unix.SYS_TRUNCATE:  {name: "truncate", handle: (*trap).truncate},

	unix.SYS_GETXATTR:     {name: "getxattr", handle: byPath((*trap).getxattr, follow)},
	unix.SYS_LGETXATTR:    {name: "lgetxattr", handle: byPath((*trap).getxattr, noFollow)},
	unix.SYS_FGETXATTR:    {name: "fgetxattr", handle: byFD((*trap).getxattr)},
	unix.SYS_LISTXATTR:    {name: "listxattr", handle: byPath((*trap).listxattr, follow)},
	unix.SYS_LLISTXATTR:   {name: "llistxattr", handle: byPath((*trap).listxattr, noFollow)},
	unix.SYS_FLISTXATTR:   {name: "flistxattr", handle: byFD((*trap).listxattr)},
	unix.SYS_SETXATTR:     {name: "setxattr", handle: byPath((*trap).setxattr, follow)},
	unix.SYS_LSETXATTR:    {name: "lsetxattr", handle: byPath((*trap).setxattr, noFollow)},
	unix.SYS_FSETXATTR:    {name: "fsetxattr", handle: byFD((*trap).setxattr)},
	unix.SYS_REMOVEXATTR:  {name: "removexattr", handle: byPath((*trap).removexattr, follow)},
	unix.SYS_LREMOVEXATTR: {name: "lremovexattr", handle: byPath((*trap).removexattr, noFollow)},
	unix.SYS_FREMOVEXATTR: {name: "fremovexattr", handle: byFD((*trap).removexattr)},

	unix.SYS_FLOCK: {name: "flock", handle: (*trap).ownFile},
	unix.SYS_FCNTL: {name: "fcntl", handle: (*trap).ownFile, when: []seccomp.Test{{Argument: 1, Values: []uint32{
		unix.F_GETLK, unix.F_SETLK, unix.F_SETLKW, unix.F_OFD_GETLK, unix.F_OFD_SETLK, unix.F_OFD_SETLKW, unix.F_SETLEASE,
	}}}},
	unix.SYS_IOCTL: {name: "ioctl", handle: (*trap).ownFile, when: []seccomp.Test{{Argument: 1, Values: []uint32{
		unix.FS_IOC_SETFLAGS, fsSetXattr, unix.FS_IOC_ENABLE_VERITY,
	}}}},

	unix.SYS_BIND:    {name: "bind", handle: (*trap).bind},
	unix.SYS_CONNECT: {name: "connect", handle: (*trap).connect},
	// A stream socket reaches nobody without one of the two calls above, which are trapped.
	// Other sockets can send at once, so their creation is.
	unix.SYS_SOCKET: {name: "socket", handle: (*trap).socket, when: []seccomp.Test{
		{Argument: 0, Values: []uint32{unix.AF_UNIX}, Not: true},
		{Argument: 1, Mask: 0xf, Values: []uint32{unix.SOCK_STREAM}, Not: true},
	}},

	unix.SYS_EXECVE:   {name: "execve", handle: (*trap).execve, executes: true},
	unix.SYS_EXECVEAT: {name: "execveat", handle: (*trap).execveat, executes: true},

	unix.SYS_INOTIFY_ADD_WATCH: {name: "inotify_add_watch", handle: (*trap).inotify},
	unix.SYS_NAME_TO_HANDLE_AT: {name: "name_to_handle_at", handle: unsupported(0, 1)},
	unix.SYS_CHROOT:            {name: "chroot", handle: (*trap).chroot},
	unix.SYS_PIVOT_ROOT:        {name: "pivot_root", handle: (*trap).chroot},
	unix.SYS_MOUNT:             {name: "mount", handle: unsupported(cwd, 1)},
	unix.SYS_SETNS:             {name: "setns", handle: (*trap).unmodelled},
	unix.SYS_OPEN_BY_HANDLE_AT: {name: "open_by_handle_at", handle: (*trap).unmodelled},

	unix.SYS_SETUID:    {name: "setuid", handle: setIDs(1, unix.Geteuid)},
	unix.SYS_SETREUID:  {name: "setreuid", handle: setIDs(2, unix.Geteuid)},
	unix.SYS_SETRESUID: {name: "setresuid", handle: setIDs(3, unix.Geteuid)},
	unix.SYS_SETFSUID:  {name: "setfsuid", handle: setIDs(1, unix.Geteuid)},
	unix.SYS_SETGID:    {name: "setgid", handle: setIDs(1, unix.Getegid)},
	unix.SYS_SETREGID:  {name: "setregid", handle: setIDs(2, unix.Getegid)},
	unix.SYS_SETRESGID: {name: "setresgid", handle: setIDs(3, unix.Getegid)},
	unix.SYS_SETFSGID:  {name: "setfsgid", handle: setIDs(1, unix.Getegid)},
}

func init() { maps.Copy(calls, olderCalls) }

// absent are the calls that a run's kernel seems not to have. They reach files
// in ways that cannot be served, and every program can do without them.
var absent = []uint32{
	unix.SYS_IO_URING_SETUP,
	unix.SYS_SETXATTRAT, unix.SYS_GETXATTRAT, unix.SYS_LISTXATTRAT, unix.SYS_REMOVEXATTRAT,
	unix.SYS_FILE_GETATTR, unix.SYS_FILE_SETATTR,
}

// Filter returns the seccomp program of a run.
func Filter() []byte {
	rules := make([]seccomp.Rule, 0, len(calls)+len(absent))
	for number, c := range calls {
		rules = append(rules, seccomp.Rule{Number: number, When: c.when})
	}
	for _, number := range absent {
		rules = append(rules, seccomp.Rule{Number: number, Errno: unix.ENOSYS})
	}
	return seccomp.Filter(rules, resolve.Cookie)
}
