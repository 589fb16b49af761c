// Package seccomp builds the filter that traps a run's system calls, and speaks the
// kernel's user notification protocol.
package seccomp

import (
	"cmp"
	"runtime"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Test compares the low half of a system call's argument, masked, with values.
type Test struct {
	Argument int
	Mask     uint32 // 0 for all bits
	Values   []uint32
	Not      bool // pass if none of the values matches
}

// Rule says what happens to one system call.
type Rule struct {
	Number uint32
	Errno  unix.Errno // fail with this, in place of a trap
	When   []Test     // trap only if all of these pass
}

// The offsets in struct seccomp_data.
const (
	atNumber    = 0
	atArch      = 4
	atAddress   = 8
	atArguments = 16
)

func statement(code uint16, k uint32) unix.SockFilter { return unix.SockFilter{Code: code, K: k} }
func load(offset int) unix.SockFilter {
	return statement(unix.BPF_LD|unix.BPF_W|unix.BPF_ABS, uint32(offset))
}
func verdict(action uint32) unix.SockFilter { return statement(unix.BPF_RET|unix.BPF_K, action) }
func jumpIf(k uint32, then, otherwise int) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: k, Jt: uint8(then), Jf: uint8(otherwise)}
}
func skip(n int) unix.SockFilter { return statement(unix.BPF_JMP|unix.BPF_JA, uint32(n)) }

// Filter returns a program that traps the calls which the rules name, unless
// they carry the cookie; see VR_COOKIE. All other calls are decided by their
// number alone, which lets the kernel skip the program for them. Calls of
// another architecture, as from 32-bit programs, are let through.
func Filter(rules []Rule, cookie uint32) []byte {
	arch := uint32(unix.AUDIT_ARCH_X86_64)
	if runtime.GOARCH == "arm64" {
		arch = unix.AUDIT_ARCH_AARCH64
	}
	rules = slices.SortedFunc(slices.Values(rules), func(a, b Rule) int { return cmp.Compare(a.Number, b.Number) })
	program := append([]unix.SockFilter{load(atArch), jumpIf(arch, 1, 0), allow, load(atNumber)}, search(rules, cookie)...)
	return unsafe.Slice((*byte)(unsafe.Pointer(&program[0])), len(program)*int(unsafe.Sizeof(allow)))
}

var allow = verdict(unix.SECCOMP_RET_ALLOW)

// search finds the loaded number among sorted rules, by halving.
func search(rules []Rule, cookie uint32) []unix.SockFilter {
	if len(rules) == 1 {
		return append([]unix.SockFilter{jumpIf(rules[0].Number, 1, 0), allow}, decide(rules[0], cookie)...)
	}
	half := len(rules) / 2
	lower := search(rules[:half], cookie)
	atLeast := unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K, K: rules[half].Number, Jf: 1}
	return slices.Concat([]unix.SockFilter{atLeast, skip(len(lower))}, lower, search(rules[half:], cookie))
}

func decide(r Rule, cookie uint32) (out []unix.SockFilter) {
	if r.Errno != 0 {
		return append(out, verdict(unix.SECCOMP_RET_ERRNO|uint32(r.Errno)))
	}
	for _, t := range r.When {
		out = append(out, load(atArguments+8*t.Argument))
		if t.Mask != 0 {
			out = append(out, statement(unix.BPF_ALU|unix.BPF_AND|unix.BPF_K, t.Mask))
		}
		for i, v := range t.Values {
			out = append(out, jumpIf(v, len(t.Values)-i, 0))
		}
		if t.Not {
			out = append(out, skip(1))
		}
		out = append(out, allow)
	}
	return append(out,
		load(atAddress), statement(unix.BPF_MISC|unix.BPF_TAX, 0),
		load(atArguments+8*5), statement(unix.BPF_ALU|unix.BPF_XOR|unix.BPF_X, 0),
		jumpIf(cookie, 0, 1), allow, verdict(unix.SECCOMP_RET_USER_NOTIF))
}
