package buildindex

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"github.com/oklog/ulid/v2"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/private"
)

// A finished run is one small file in the source root's spool, named by a ULID,
// until whoever next reads the records imports it into the catalog. So a build
// never waits for the catalog's lock or for the disk.
const (
	spoolName = "spool"
	// spoolBatch is the backlog at which an import should start without waiting for a
	// reader.
	spoolBatch = 32
	// spoolLimit bounds the spool when imports keep failing.
	spoolLimit = 512
)

func spoolDir(root string) string { return filepath.Join(private.Dir(root), spoolName) }

// spooled returns the IDs of the runs that wait, the oldest first.
func spooled(root string) (ids []string) {
	entries, _ := os.ReadDir(spoolDir(root))
	for _, e := range entries {
		if _, err := ulid.ParseStrict(e.Name()); err == nil {
			ids = append(ids, e.Name())
		}
	}
	return ids
}

// Spool leaves a run for the project whose source root is root. It reports whether enough
// have gathered that the caller should start ImportSpool.
func Spool(root string, r Run) (due bool, err error) {
	dir := spoolDir(root)
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return false, err
	}
	text, err := json.Marshal(r)
	if err != nil {
		return false, err
	}
	id := ulid.Make().String()
	temp := filepath.Join(dir, "."+id)
	if err = os.WriteFile(temp, text, 0o600); err == nil {
		err = os.Rename(temp, filepath.Join(dir, id))
	}
	if err != nil {
		_ = os.Remove(temp)
		return false, err
	}
	waiting := spooled(root)
	for _, old := range waiting[:max(len(waiting)-spoolLimit, 0)] {
		_ = os.Remove(filepath.Join(dir, old))
	}
	return len(waiting) >= spoolBatch, nil
}

// ImportSpool moves the spooled runs into the catalog, and trims the oldest runs. It
// waits for another's import, which may have emptied the spool and not yet trimmed.
func (b *Book) ImportSpool() error {
	dir, err := filelock.Open(spoolDir(b.root), os.O_RDONLY, unix.LOCK_EX)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) { // nothing has run, or it is another user's
		return nil
	} else if err != nil {
		return err
	}
	defer filelock.Close(dir)
	if len(spooled(b.root)) == 0 {
		return nil
	}
	runs, err := b.runs()
	if err != nil {
		return err
	}
	var end int64
	if len(runs) > 0 {
		end = runs[len(runs)-1].end
	}
	for _, id := range spooled(b.root) {
		file := filepath.Join(dir.Name(), id)
		added, err := b.importOne(file, end)
		if err != nil {
			return fmt.Errorf("record the run in %s: %w", file, err)
		}
		if added.id != "" {
			runs, end = append(runs, added), added.end
		}
		if err := os.Remove(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	removeLeftovers(dir.Name())
	return b.trim(runs)
}

// importOne adds nothing if a power cut has torn the file, or if an import that was killed
// had got as far as to commit it.
func (b *Book) importOne(file string, end int64) (heldRun, error) {
	var r Run
	id := KindRun.ID(filepath.Base(file))
	text, _ := os.ReadFile(file)
	torn := json.Unmarshal(text, &r) != nil || len(r.Command) == 0
	if r.Version > formatVersion {
		return heldRun{}, errcode.Newer("it", r.Version, formatVersion)
	}
	if done, err := b.Has(id); torn || done || err != nil {
		return heldRun{}, err
	}
	if err := b.keepText(id, r); err != nil {
		return heldRun{}, err
	}
	if private.Attached(b.root) {
		r = outline(r)
	}
	program := path.Base(r.Command[0])
	d, err := member(id, r, Runs, r.Outcome,
		BranchPrefix+r.Branch, WorkspacePrefix+r.Workspace.Name, ProgramPrefix+program[:min(len(program), maxLabelBytes)])
	if err != nil {
		return heldRun{}, err
	}
	added := heldRun{id: id, end: end + int64(len(text))}
	d.Placements[0].Seq = &added.end
	return added, b.write(d, "")
}

// removeLeftovers deletes what writers that were killed have left.
func removeLeftovers(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if info, err := e.Info(); err == nil && e.Name()[0] == '.' && e.Name() != filelock.StandIn && time.Since(info.ModTime()) > time.Hour {
			_ = os.Remove(filepath.Join(dir, e.Name()))
		}
	}
}

// heldRun is what trimming needs to know of a run in the catalog.
type heldRun struct {
	id       catalog.ChunkID
	end      int64 // its seq on Runs
	labelled bool
}

// runs returns the runs in the catalog, the oldest first.
func (b *Book) runs() (runs []heldRun, err error) {
	result, err := b.db.Scope([]catalog.ChunkID{KindScope.ID(Runs)},
		catalog.ScopeOptions{Branch: Branch, Include: catalog.Includes{Chunks: true, Placements: true}})
	if errors.As(err, new(*catalog.NotFoundError)) {
		return nil, nil
	}
	for _, c := range result.Chunks {
		run := heldRun{id: c.ID, labelled: slices.ContainsFunc(c.Placements, isLabel)}
		for _, p := range c.Placements {
			if p.Scope == KindScope.ID(Runs) && p.Seq != nil {
				run.end = *p.Seq
			}
		}
		runs = append(runs, run)
	}
	return runs, err
}

// RunsStarting returns the runs whose ID text abbreviates.
func (b *Book) RunsStarting(text string) (ids []catalog.ChunkID, err error) {
	runs, err := b.runs()
	for _, run := range runs {
		if _, key := split(run.id); registry.Abbreviates(text, key) {
			ids = append(ids, run.id)
		}
	}
	return ids, err
}

func isLabel(p catalog.Placement) bool { return p.Type == catalog.Relates }
