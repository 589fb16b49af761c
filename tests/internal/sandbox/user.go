package sandbox

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// nobody is the user and group that stand in for an ordinary user when the
// tests run as root.
const nobody = 65534

// AsUser makes later commands run as an ordinary user, who is given every file
// in the sandbox. It does nothing unless the tests run as root. Call it before
// the first vrift command: a daemon serves only the user who started it.
func (s *Sandbox) AsUser() {
	s.t.Helper()
	if os.Geteuid() != 0 {
		return
	}
	if err := handOver(s.Dir); err != nil {
		s.t.Fatal(err)
	}
	s.user = &syscall.Credential{Uid: nobody, Gid: nobody}
}

// DropRoot gives dirs to an ordinary user and turns this process into that
// user. It does nothing unless the process runs as root.
func DropRoot(dirs ...string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	var err error
	for _, dir := range dirs {
		err = errors.Join(err, handOver(dir))
	}
	return errors.Join(err, syscall.Setgroups(nil), syscall.Setgid(nobody), syscall.Setuid(nobody))
}

func handOver(dir string) error {
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		var st syscall.Stat_t
		if err == nil && syscall.Lstat(path, &st) == nil && st.Uid != nobody {
			err = os.Lchown(path, nobody, nobody)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}
