package supervisor

import (
	"encoding/binary"
	"runtime"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/resolve"
)

const (
	passes  = unix.SECCOMP_RET_ALLOW
	trapped = unix.SECCOMP_RET_USER_NOTIF
	missing = unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)

	callSite = 0x401000
)

var ownArch = either[uint32](runtime.GOARCH == "arm64", unix.AUDIT_ARCH_AARCH64, unix.AUDIT_ARCH_X86_64)

// loadFilter returns a function that gives the filter's verdict on a call from callSite.
func loadFilter(t *testing.T) func(arch, number uint32, args ...uint32) uint32 {
	code := Filter()
	raw := make([]bpf.RawInstruction, len(code)/8)
	if _, err := binary.Decode(code, binary.NativeEndian, raw); err != nil {
		t.Fatal(err)
	}
	program, _ := bpf.Disassemble(raw)
	vm, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	return func(arch, number uint32, args ...uint32) uint32 {
		words := [16]uint32{number, arch, callSite} // struct seccomp_data
		for i, arg := range args {
			words[4+2*i] = arg
		}
		data, _ := binary.Append(nil, binary.BigEndian, words) // as this machine for packets loads them
		verdict, err := vm.Run(data)
		if err != nil {
			t.Fatal(err)
		}
		return uint32(verdict)
	}
}

func TestFilterRules(t *testing.T) {
	verdict := loadFilter(t)
	const mark = resolve.Cookie ^ callSite
	for _, c := range []struct {
		name   string
		number uint32
		args   []uint32
		want   uint32
	}{
		{"read", unix.SYS_READ, nil, passes},
		{"open", unix.SYS_OPENAT, nil, trapped},
		{"open by the shim", unix.SYS_OPENAT, []uint32{5: mark}, passes},
		{"open with a mark left from another place", unix.SYS_OPENAT, []uint32{5: mark + 2}, trapped},
		{"fcntl for flags", unix.SYS_FCNTL, []uint32{3, unix.F_GETFL}, passes},
		{"fcntl for a lock", unix.SYS_FCNTL, []uint32{3, unix.F_OFD_SETLK}, trapped},
		{"Unix socket", unix.SYS_SOCKET, []uint32{unix.AF_UNIX, unix.SOCK_DGRAM}, passes},
		{"TCP socket", unix.SYS_SOCKET, []uint32{unix.AF_INET, unix.SOCK_STREAM | unix.SOCK_CLOEXEC}, passes},
		{"UDP socket", unix.SYS_SOCKET, []uint32{unix.AF_INET, unix.SOCK_DGRAM}, trapped},
		{"io_uring", unix.SYS_IO_URING_SETUP, nil, missing},
		{"io_uring with the mark", unix.SYS_IO_URING_SETUP, []uint32{5: mark}, missing},
	} {
		if got := verdict(ownArch, c.number, c.args...); got != c.want {
			t.Errorf("%s: got %#x, want %#x", c.name, got, c.want)
		}
	}
	if got := verdict(unix.AUDIT_ARCH_I386, unix.SYS_OPENAT); got != passes {
		t.Errorf("a 32-bit call, whose number means something else, got %#x", got)
	}
}

func TestFilterTrapsExactlyTheCallsWithHandlers(t *testing.T) {
	verdict := loadFilter(t)
	for number := range uint32(1024) {
		c, got := calls[number], verdict(ownArch, number)
		if c.when == nil && (got == trapped) != (c.handle != nil) {
			t.Errorf("call %d %s: got %#x", number, c.name, got)
		}
	}
}
