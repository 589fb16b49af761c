package tracee

import "golang.org/x/sys/unix"

type registers unix.PtraceRegs

func (r *registers) stack() uint64       { return r.Rsp }
func (r *registers) result() int64       { return int64(r.Rax) }
func (r *registers) setResult(v int64)   { r.Rax = uint64(v) }
func (r *registers) setAddress(v uint64) { r.Rip = v }

// repeating returns registers that run the `syscall` instruction which has
// just finished once more, as another call.
func (r *registers) repeating(number uint64, args [5]uint64, cookie uint32) registers {
	c := *r
	c.Rax, c.Rdi, c.Rsi, c.Rdx, c.R10, c.R8 = number, args[0], args[1], args[2], args[3], args[4]
	c.R9 = r.Rip ^ uint64(cookie)
	c.Rip -= 2
	return c
}
