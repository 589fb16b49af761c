package supervisor

import "golang.org/x/sys/unix"

const sysFstatat = unix.SYS_FSTATAT

var olderCalls map[uint32]call
