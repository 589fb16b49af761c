package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Foreign is the refusal to write, as root, among another user's state. What root left
// there, as under `sudo -E`, that user could neither read nor remove.
type Foreign struct {
	Path string
	UID  int
}

func (f Foreign) Error() string {
	return fmt.Sprintf("%s belongs to user %d, who could not use what root adds to it", f.Path, f.UID)
}

// Is makes the refusal count as the one that any other user would get.
func (Foreign) Is(target error) bool { return target == fs.ErrPermission }

// CheckOwner fails with Foreign if this is root, and path exists and is another's.
func CheckOwner(path string) error {
	var st unix.Stat_t
	if os.Geteuid() != 0 || unix.Stat(path, &st) != nil || st.Uid == 0 {
		return nil
	}
	return Foreign{path, int(st.Uid)}
}

// OpenOwn is Open for a command that adds to the home. It fails with fs.ErrPermission
// or EROFS if that is another user's, or cannot be written.
func OpenOwn() (Home, error) {
	dir, err := Location()
	if err != nil {
		return Home{}, err
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return Home{}, err
	}
	if err := checkOwners(dir); err != nil {
		return Home{}, fmt.Errorf("%w; set VRIFT_HOME to a directory of root's", err)
	}
	h, err := At(dir)
	if err != nil {
		return h, err
	}
	for _, dir := range []string{h.Dir, h.CASRoot} {
		if err := Writable(dir); err != nil {
			return h, fmt.Errorf("%w; set VRIFT_HOME to a directory that you can write", err)
		}
	}
	return h, nil
}

// checkOwners goes by the store, since a container's root may be given a directory of
// anyone's. Nor does root start a store below another user's HOME, except in CI, where
// that is a throw-away directory of the runner's.
func checkOwners(dir string) error {
	store := filepath.Join(dir, "cas")
	if root := os.Getenv("VRIFT_CAS_ROOT"); root != "" {
		store = expand(root)
	}
	marker, user := filepath.Join(store, "VERSION"), filepath.Clean(os.Getenv("HOME"))
	if unix.Access(marker, unix.F_OK) == nil {
		return CheckOwner(marker)
	} else if os.Getenv("CI") == "" && strings.HasPrefix(dir, user+"/") {
		return CheckOwner(user)
	}
	return nil
}

// Writable fails if the user may make no file in dir. It asks by making one without a
// name, because access(2) knows nothing of a Landlock sandbox.
func Writable(dir string) error {
	fd, err := unix.Open(dir, unix.O_TMPFILE|unix.O_WRONLY|unix.O_CLOEXEC, 0o600)
	if err == nil {
		return unix.Close(fd)
	} else if !Denied(err) {
		err = unix.Access(dir, unix.W_OK) // not every file system has such files
	}
	if Denied(err) {
		return fmt.Errorf("%s cannot be written: %w", dir, err)
	}
	return nil
}

// Denied reports whether err is a refusal to write.
func Denied(err error) bool { return errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS) }
