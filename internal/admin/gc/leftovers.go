package gc

import (
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/vfs/state"
)

const day = 24 * time.Hour

// removeTemporaries deletes what writers that were killed have left in the store.
func (c *collection) removeTemporaries() error {
	var paths []string
	err := filepath.WalkDir(c.store.Root()+"/tmp", func(path string, e fs.DirEntry, err error) error {
		if err == nil && !e.IsDir() {
			paths = append(paths, path)
		}
		return nil
	})
	if err != nil || len(paths) == 0 {
		return err
	}
	return c.collector.Abandoned(paths, func(path string) {
		if info, err := os.Lstat(path); err == nil && (c.DryRun || os.Remove(path) == nil) {
			c.result.Freed.Add(info.Size())
		}
	})
}

// removeLeftovers deletes the small files that killed processes were about to
// rename in a workspace's .vrift. Nothing but their age tells them from live ones.
func removeLeftovers(root string) {
	for _, sub := range []string{"", "fork", "runs"} {
		removeOld(filepath.Join(root, state.Dir, sub), ".tmp-*", day)
	}
}

// removeSubjects deletes the notes by which `vrift explain` compares a command
// with its last recording, once they are old.
func (c *collection) removeSubjects() {
	for _, h := range c.home.Sharing() {
		dir := filepath.Join(entry.Dir(h.Dir), "subjects")
		shards, _ := os.ReadDir(dir)
		for _, shard := range shards {
			if shard.IsDir() {
				removeOld(filepath.Join(dir, shard.Name()), "*", 30*day)
			}
		}
	}
}

func removeOld(dir, pattern string, age time.Duration) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if matches, _ := filepath.Match(pattern, e.Name()); !matches || e.IsDir() {
			continue
		}
		if info, err := e.Info(); err == nil && time.Since(info.ModTime()) > age {
			_ = os.Remove(filepath.Join(dir, e.Name()))
		}
	}
}
