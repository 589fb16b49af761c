package portable

import (
	"errors"
	"io"
	"os"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// ErrTruncated reports that a file became shorter while it was being read.
var ErrTruncated = errors.New("cut short meanwhile")

// mapFrom is the size from which a file is mapped and not read.
const mapFrom = 256 << 10

// With calls use with a private copy of a file's content, which it may change
// but must not keep.
func With(f *os.File, use func(data []byte) error) error { return with(f, true, use) }

// Peek is With for a use that reads only small parts.
func Peek(f *os.File, use func(data []byte) error) error { return with(f, false, use) }

func with(f *os.File, whole bool, use func(data []byte) error) (err error) {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if info.Size() >= mapFrom {
		if data, failed := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE); failed == nil {
			defer func() { _ = unix.Munmap(data) }()
			defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
			defer func() {
				r := recover()
				if _, fault := r.(interface{ Addr() uintptr }); fault {
					err = ErrTruncated
				} else if r != nil {
					panic(r)
				}
			}()
			if whole {
				_ = unix.Madvise(data, unix.MADV_POPULATE_READ) // it only saves faults
			}
			return use(data)
		}
	}
	data := make([]byte, info.Size())
	if _, err := f.ReadAt(data, 0); errors.Is(err, io.EOF) {
		return ErrTruncated
	} else if err != nil {
		return err
	}
	return use(data)
}

// Edit is a file's new content. The zero value changes nothing.
type Edit struct {
	Data []byte
	// Spans are the only parts that differ, if the size is the same. Otherwise they are nil.
	Spans []Span
}

// Apply makes the edit to a file that holds the old content.
func (e Edit) Apply(f *os.File) error {
	if e.Data != nil && e.Spans == nil {
		_, err := f.WriteAt(e.Data, 0)
		return errors.Join(err, f.Truncate(int64(len(e.Data))))
	}
	for _, s := range e.Spans {
		if _, err := f.WriteAt(e.Data[s.Start:s.End], int64(s.Start)); err != nil {
			return err
		}
	}
	return nil
}

// Delivery returns the edit that gives a stored file its true names. It may
// change data. With rules, the file is a dependency file.
func (n Names) Delivery(data []byte, rules bool) Edit {
	switch {
	case !IsText(data):
		if spans := n.Deliver(data); spans != nil {
			return Edit{data, spans}
		}
	case !HoldsFixed(data):
	case rules:
		return Edit{Data: []byte(n.TrueRules(string(data)))}
	default:
		return Edit{Data: []byte(n.TrueText(string(data)))}
	}
	return Edit{}
}
