// Package config reads a workspace's .vrift.toml and the user's config.toml.
// Both are optional.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/vrift/vrift/internal/base/errcode"
)

// FileName is the configuration's name in a workspace's root.
const FileName = ".vrift.toml"

// Invalid is the code of a configuration that cannot be used.
const Invalid errcode.Code = "invalid_config"

const maxSize = 1 << 20

// Config is the content of .vrift.toml. The zero value is the default.
type Config struct {
	Enabled Switch  `toml:"enabled"` // false keeps the wrappers of `vrift enable` from using vrift
	Stable  bool    `toml:"stable"`  // as if every run had --stable
	Cache   Cache   `toml:"cache"`
	Fork    Fork    `toml:"fork"`
	Hooks   Hooks   `toml:"hooks"`
	History History `toml:"history"`
}

// Load reads the configuration of the workspace at root. A missing file gives
// the defaults.
func Load(root string) (Config, error) { return load[Config](filepath.Join(root, FileName)) }

func load[T any](path string) (T, error) {
	var c, defaults T
	text, err := read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return defaults, nil
	}
	if err != nil {
		return defaults, errcode.New(Invalid, "%w", err)
	}
	if err := toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(&c); err != nil {
		return defaults, errcode.New(Invalid, "%s", describe(path, text, err))
	}
	return c, nil
}

func read(path string) ([]byte, error) {
	// O_NONBLOCK keeps a FIFO of that name from hanging every command.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file; replace or remove it", path)
	}
	text, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(text) > maxSize:
		return nil, fmt.Errorf("%s is larger than the limit of 1 MiB", path)
	case !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0:
		return nil, fmt.Errorf("%s is not UTF-8 text; save it as UTF-8", path)
	}
	return bytes.TrimPrefix(text, []byte("\ufeff")), nil
}
