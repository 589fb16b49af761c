package runlog

import (
	"encoding/binary"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
)

// Totals sums up all the runs of a home that used the process cache.
type Totals struct {
	Runs         int64   `json:"runs"`
	Hits         int64   `json:"hits"`
	Misses       int64   `json:"misses"`
	SavedSeconds float64 `json:"saved_seconds"`
}

// storedTotals is the home's file "totals", in little-endian order. It is
// overwritten in place, and never flushed.
type storedTotals struct {
	Version int64
	Totals
}

func totalsPath(home string) string { return filepath.Join(home, "totals") }

// ReadTotals returns zeros if there are none that this release can read.
func ReadTotals(home string) Totals {
	var t storedTotals
	data, _ := os.ReadFile(totalsPath(home))
	if _, err := binary.Decode(data, binary.LittleEndian, &t); err != nil || t.Version != formatVersion {
		return Totals{}
	}
	return t.Totals
}

// AddToTotals counts a run. The figures are only information, so it never fails.
func (s Summary) AddToTotals(home string) {
	if s.Hits+s.Misses == 0 {
		return
	}
	f, err := filelock.Open(totalsPath(home), os.O_RDWR|os.O_CREATE, unix.LOCK_EX)
	if err != nil {
		return
	}
	defer filelock.Close(f)
	var t storedTotals
	if _ = binary.Read(f, binary.LittleEndian, &t); t.Version > formatVersion {
		return
	}
	t = storedTotals{formatVersion, Totals{t.Runs + 1, t.Hits + int64(s.Hits), t.Misses + int64(s.Misses), t.SavedSeconds + s.SavedSeconds}}
	data, _ := binary.Append(nil, binary.LittleEndian, t)
	_, _ = f.WriteAt(data, 0)
}
