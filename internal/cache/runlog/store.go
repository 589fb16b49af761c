package runlog

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/private"
)

// A record is the JSON form of a Run, in the private runs/ID.json. IDs count up
// in the order in which runs end.
const (
	formatVersion = 1
	kept          = 16
)

// NoRun is the code of a workspace in which nothing has run yet.
const NoRun errcode.Code = "no_run"

func dir(root string) string      { return filepath.Join(private.Dir(root), "runs") }
func name(id string) string       { return "runs/" + id + ".json" }
func path(root, id string) string { return filepath.Join(dir(root), id+".json") }

// numbers returns the IDs of the kept runs, the oldest first.
func numbers(root string) []int {
	entries, _ := os.ReadDir(dir(root))
	var ids []int
	for _, e := range entries {
		if id, err := strconv.Atoi(strings.TrimSuffix(e.Name(), ".json")); err == nil {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// Save gives r its ID and makes it the last run of the workspace at root. The
// record is only information, so a build does not wait for it to reach the disk.
func (r *Run) Save(root string) error {
	if err := os.Mkdir(dir(root), 0o777); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	f, err := os.CreateTemp(dir(root), ".tmp-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(json.NewEncoder(f).Encode(r), f.Close()); err != nil {
		return err
	}
	ids := numbers(root)
	for _, id := range ids[:max(0, len(ids)-kept+1)] {
		private.Remove(root, name(strconv.Itoa(id)))
	}
	// Of two runs that end at once, the second finds the name taken.
	for next := slices.Max(append(ids, 0)) + 1; ; next++ {
		id := strconv.Itoa(next)
		if err := rename(f.Name(), path(root, id)); !errors.Is(err, fs.ErrExist) {
			if err == nil {
				r.ID = id
				private.Show(root, name(id))
			}
			return err
		}
	}
}

// rename does not replace to, where the file system can help it.
func rename(from, to string) error {
	if err := os.Link(from, to); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	return os.Rename(from, to)
}

// Last returns the last run of the workspace at root.
func Last(root string) (*Run, error) {
	ids := numbers(root)
	if len(ids) == 0 {
		return nil, errcode.New(NoRun, "nothing has run in %s yet; build with `vrift run` first", root)
	}
	return Load(root, strconv.Itoa(ids[len(ids)-1]))
}

// Load returns one of the last 16 runs of the workspace at root.
func Load(root, id string) (*Run, error) {
	data, err := os.ReadFile(path(root, id))
	if err != nil {
		return nil, fmt.Errorf("read the record of a run: %w", err)
	}
	var r Run
	err = json.Unmarshal(data, &r)
	if r.Version > formatVersion {
		return nil, errcode.Newer(path(root, id), r.Version, formatVersion)
	}
	if err != nil || r.Version < 1 {
		return nil, errcode.New(errcode.Damaged, "%s is damaged; the next `vrift run` writes a new record", path(root, id))
	}
	r.ID = id
	return &r, nil
}
