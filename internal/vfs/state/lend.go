package state

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// DeliveredDir is the directory in Dir with a second name for each plain file
// that stands for a hard link to a virtual one.
const DeliveredDir = "delivered"

// DeliveringPrefix starts the names of unfinished copies in DeliveredDir.
const DeliveringPrefix = "new-"

// DeliveredPath returns the path in Dir for a virtual file.
func DeliveredPath(n Node) string {
	return fmt.Sprintf("%s/%x.%x", DeliveredDir, n.ID, n.Generation)
}

// Lend links a file that is still in the shadow to its DeliveredPath. Plain
// names of that share the real file until it is promoted, and then keep it.
func (tx *Tx) Lend(n Node) error {
	from, dir := tx.Shadow(n.ID), int(tx.v.dir.Fd())
	_ = unix.Mkdirat(dir, DeliveredDir, 0o700)
	return unix.Linkat(from.FD, from.Path, dir, DeliveredPath(n), 0)
}

// Undelivered returns the files in DeliveredDir that have no plain name any more.
// Promote deletes them, since freeing a large file would hold up a build.
func (v *Volume) Undelivered() (paths []string) {
	dir := v.path(DeliveredDir)
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return nil
	}
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		var st unix.Stat_t
		if path := filepath.Join(dir, e.Name()); unix.Lstat(path, &st) == nil && st.Nlink == 1 && !beingCopied(e.Name(), &st) {
			paths = append(paths, path)
		}
	}
	return paths
}

// beingCopied tells a copy that is under way from one that a crash has left.
func beingCopied(name string, st *unix.Stat_t) bool {
	return strings.HasPrefix(name, DeliveringPrefix) && time.Since(time.Unix(st.Ctim.Unix())) < time.Minute
}

// lent reports whether Lend has linked the real file with the status st.
func (tx *Tx) lent(n Node, st *unix.Stat_t) bool {
	other, err := At{int(tx.v.dir.Fd()), DeliveredPath(n)}.Lstat()
	return err == nil && other.Ino == st.Ino
}
