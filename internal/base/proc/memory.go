package proc

import (
	"bytes"
	"encoding/binary"
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// pageSize is the smallest page size of any architecture. A read that stays within a page
// cannot fail halfway.
const pageSize = 4096

func (t TID) transfer(number uintptr, address uint64, data []byte) error {
	if len(data) == 0 {
		return nil
	}
	local := unix.Iovec{Base: &data[0], Len: uint64(len(data))}
	remote := unix.RemoteIovec{Base: uintptr(address), Len: len(data)}
	n, _, errno := unix.Syscall6(number, uintptr(t), uintptr(unsafe.Pointer(&local)), 1, uintptr(unsafe.Pointer(&remote)), 1, 0)
	if errno != 0 {
		return errno
	} else if int(n) < len(data) {
		return unix.EFAULT
	}
	return nil
}

// Read fills data from the thread's memory.
func (t TID) Read(address uint64, data []byte) error {
	return t.transfer(unix.SYS_PROCESS_VM_READV, address, data)
}

// Write copies data to the thread's memory.
func (t TID) Write(address uint64, data []byte) error {
	return t.transfer(unix.SYS_PROCESS_VM_WRITEV, address, data)
}

// Patch writes pieces at their offsets from an address, in order and in one call.
func (t TID) Patch(address uint64, offsets []uintptr, pieces [][]byte) error {
	var local []unix.Iovec
	var remote []unix.RemoteIovec
	total := 0
	for i, data := range pieces {
		local = append(local, unix.Iovec{Base: unsafe.SliceData(data), Len: uint64(len(data))})
		remote = append(remote, unix.RemoteIovec{Base: uintptr(address) + offsets[i], Len: len(data)})
		total += len(data)
	}
	n, err := unix.ProcessVMWritev(int(t), local, remote, 0)
	if err == nil && n < total {
		return unix.EFAULT
	}
	return err
}

// String reads a C string of fewer than limit bytes.
func (t TID) String(address uint64, limit int) (string, error) {
	var first [256]byte
	text := first[:0]
	for step := len(first); len(text) < limit; step = pageSize {
		start := len(text)
		text = append(text, make([]byte, min(step, pageSize-int(address%pageSize), limit-start))...)
		if err := t.Read(address, text[start:]); err != nil {
			return "", err
		}
		if end := bytes.IndexByte(text[start:], 0); end >= 0 {
			return string(text[:start+end]), nil
		}
		address += uint64(len(text) - start)
	}
	return "", unix.ENAMETOOLONG
}

// Strings reads an array such as argv. It also returns the address after the
// array's terminator.
func (t TID) Strings(address uint64) (list []string, end uint64, err error) {
	const longest, most = 32 * pageSize, 1 << 20 // past these, exec fails anyway
	pages := map[uint64][]byte{}
	from := func(at uint64) []byte {
		page, ok := pages[at/pageSize]
		if !ok {
			page = make([]byte, pageSize)
			err = errors.Join(err, t.Read(at-at%pageSize, page))
			pages[at/pageSize] = page
		}
		return page[at%pageSize:]
	}
	for ; address != 0 && address%8 == 0 && err == nil && len(list) < most; address += 8 {
		at := binary.NativeEndian.Uint64(from(address))
		if at == 0 {
			return list, address + 8, err
		}
		var text []byte
		for ended := false; !ended && len(text) < longest; {
			var part []byte
			part, _, ended = bytes.Cut(from(at+uint64(len(text))), []byte{0})
			text = append(text, part...)
		}
		list = append(list, string(text))
	}
	if address != 0 {
		err = unix.EFAULT
	}
	return list, 0, err
}
