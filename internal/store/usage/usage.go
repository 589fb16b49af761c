// Package usage estimates a store's size without listing it.
//
// The store's file "usage" is a row of little-endian 64-bit numbers. The first
// three are the format version, 1, the Unix time of the last collection and the
// bytes that it left. Each further one is the size of a batch added since.
package usage

import (
	"encoding/binary"
	"os"
	"time"
)

const (
	formatVersion = 1
	headerSize    = 24
)

var order = binary.LittleEndian

func file(root string) string { return root + "/usage" }

// Estimate is what is known of a store's size.
type Estimate struct {
	Collected   time.Time // zero if nothing is known
	Left, Added int64     // by that collection, and since
}

// Read returns the estimate for the store at root.
func Read(root string) (e Estimate) {
	data, _ := os.ReadFile(file(root))
	if len(data) < headerSize || order.Uint64(data) != formatVersion {
		return e
	}
	e.Collected, e.Left = time.Unix(int64(order.Uint64(data[8:])), 0), int64(order.Uint64(data[16:]))
	for rest := data[headerSize:]; len(rest) >= 8; rest = rest[8:] {
		e.Added += int64(order.Uint64(rest))
	}
	return e
}

// Add counts new bytes. A failure only delays the next collection.
func Add(root string, bytes int64) {
	if f, err := os.OpenFile(file(root), os.O_WRONLY|os.O_APPEND, 0); err == nil {
		_, _ = f.Write(order.AppendUint64(nil, uint64(bytes)))
		_ = f.Close()
	}
}

// Reset starts the estimate afresh, from a size that was measured.
func Reset(root string, e Estimate) {
	var data []byte
	for _, n := range []int64{formatVersion, e.Collected.Unix(), e.Left, e.Added} {
		data = order.AppendUint64(data, uint64(n))
	}
	// In place, so that it works on a full disk.
	if f, err := os.OpenFile(file(root), os.O_WRONLY|os.O_CREATE, 0o600); err == nil {
		_, _ = f.Write(data)
		_ = f.Truncate(int64(len(data)))
		_ = f.Close()
	}
}
