package ledger

import (
	"maps"
	"os"
	"slices"

	"github.com/vrift/vrift/internal/vfs/state"
)

// Baked is an output that belongs to one checkout, although a search may find no
// path in it. A copy of the workspace must make it again.
type Baked struct {
	Path string `json:"path"` // relative to the workspace
	Time int64  `json:"time"` // of its modification; with another, it is another file
	Root string `json:"root"` // the workspace's path as the command saw it
}

func bakedList(root string) list[Baked] { return listOf[Baked](root, "baked") }

// ReadBaked returns the records of the workspace at root, by path. The caller
// compares their times with the files'.
func ReadBaked(root string) (map[string]Baked, error) {
	records, err := bakedList(root).read()
	latest := map[string]Baked{}
	for _, b := range records {
		latest[b.Path] = b
	}
	return latest, err
}

// NoteBaked adds to the records.
func (l *Ledger) NoteBaked(records ...Baked) error {
	return l.vol.Do(func(tx *state.Tx) error {
		root := l.vol.Root()
		file := bakedList(root)
		before := sizeOf(string(file))
		if err := file.append(records...); err != nil {
			return err
		}
		// Outdated records go whenever the file has grown by another step.
		const step = 256 << 10
		if sizeOf(string(file))/step == before/step {
			return nil
		}
		latest, err := ReadBaked(root)
		if err != nil {
			return err
		}
		maps.DeleteFunc(latest, func(rel string, b Baked) bool {
			_, _, virtual := find(tx, rel)
			return !virtual && mtime(root, rel) != b.Time
		})
		return file.replace(slices.Collect(maps.Values(latest)))
	})
}

func sizeOf(file string) int64 {
	info, err := os.Stat(file)
	if err != nil {
		return 0
	}
	return info.Size()
}
