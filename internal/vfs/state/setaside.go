package state

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// AsidePrefix starts the name of each directory that SetAside makes.
const AsidePrefix = "previous-"

// SetAside moves the volume's files to a new directory inside .vrift, and
// returns that. The workspace then has an empty volume, and v is not Current.
func (v *Volume) SetAside() (dir string, err error) {
	if dir, err = os.MkdirTemp(v.path(""), AsidePrefix); err != nil {
		return "", err
	}
	names := []string{hotFile, manifestFile, manifestFile + "-lock", tempDir}
	for _, name := range shadowRoots {
		names = append(names, name)
	}
	for _, name := range append(names, journalFile) {
		if err := os.Rename(v.path(name), filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return dir, err
		}
	}
	return dir, nil
}
