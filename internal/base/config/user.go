package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// User is the content of the user's config.toml. It holds what a cloned
// repository must have no say in.
type User struct {
	Remote Remote `toml:"remote"`
	Store  Store  `toml:"store"`
}

// Remote is the section [remote].
type Remote struct {
	URL      string `toml:"url"`
	ReadOnly bool   `toml:"read_only"`

	Token    string `toml:"token"`
	User     string `toml:"user"`
	Password string `toml:"password"`

	Timeout      string `toml:"timeout"`
	FlushTimeout string `toml:"flush_timeout"`
}

// UserPath returns where the user's configuration is, or "" if the environment
// names no home.
func UserPath() string {
	dir, err := os.UserConfigDir()
	if err != nil || !filepath.IsAbs(dir) {
		return ""
	}
	return filepath.Join(dir, "vrift", "config.toml")
}

// LoadUser reads the user's configuration. A missing file gives the defaults,
// and so does a HOME that is not the user's to enter, as in many containers.
func LoadUser() (User, error) {
	path := UserPath()
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR) {
		return User{}, nil
	}
	return load[User](path)
}
