package toolchain

import (
	"bytes"
	"strconv"
)

// Stamped reports whether data starts like a format that records the
// modification times of the files it was made from.
func Stamped(data []byte) bool {
	has := func(offset int, magic string) bool {
		return len(data) >= offset && bytes.HasPrefix(data[offset:], []byte(magic))
	}
	switch {
	case has(0, "!<arch>\n") || has(0, "!<thin>\n"):
		// In deterministic mode the first member, the symbol table, has the date 0.
		if len(data) < 36 {
			return false
		}
		date, _ := strconv.Atoi(string(bytes.TrimSpace(data[24:36])))
		return date != 0
	case has(0, "\x1f\x8b"):
		return !has(4, "\x00\x00\x00\x00")
	case has(2, "\r\n\x00\x00\x00\x00"): // Python's bytecode
		return true
	}
	// Clang's precompiled headers and modules, zip and tar.
	return has(0, "CPCH") || has(0, "PK\x03\x04") || has(257, "ustar")
}
