package tracee

import "golang.org/x/sys/unix"

type registers unix.PtraceRegs

func (r *registers) stack() uint64       { return r.Sp }
func (r *registers) result() int64       { return int64(r.Regs[0]) }
func (r *registers) setResult(v int64)   { r.Regs[0] = uint64(v) }
func (r *registers) setAddress(v uint64) { r.Pc = v }

// repeating returns registers that run the `svc` instruction which has just
// finished once more, as another call.
func (r *registers) repeating(number uint64, args [5]uint64, cookie uint32) registers {
	c := *r
	copy(c.Regs[:], args[:])
	c.Regs[5], c.Regs[8] = r.Pc^uint64(cookie), number
	c.Pc -= 4
	return c
}
