package sandbox

import (
	"io/fs"
	"path/filepath"
	"syscall"
)

// Unpromoted lists the files of a workspace whose bytes are still in its shadow.
func Unpromoted(root string) []string {
	var files []string
	visit := func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			if info, err := e.Info(); err == nil && info.Size() > 0 && info.Sys().(*syscall.Stat_t).Blocks > 0 {
				files = append(files, path)
			}
		}
		return nil
	}
	_ = filepath.WalkDir(root+"/.vrift/shadow", visit)
	_ = filepath.WalkDir(root+"/.vrift/bound", visit)
	return files
}
