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
	"regexp"
	"strings"
	"syscall"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/vrift/vrift/internal/errcode"
)

// FileName is the configuration's name in a workspace's root.
const FileName = ".vrift.toml"

// Invalid is the code of a configuration that cannot be used.
const Invalid errcode.Code = "invalid_config"

const maxSize = 1 << 20

// Config is the content of .vrift.toml. The zero value is the default.
type Config struct {
	Stable  bool    `toml:"stable"` // as if every run had --stable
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
		return defaults, errcode.New(Invalid, "%s", describe(path, err))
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

func describe(path string, err error) string {
	var unknown *toml.StrictMissingError
	if errors.As(err, &unknown) {
		var lines []string
		for _, e := range unknown.Errors {
			line, _ := e.Position()
			lines = append(lines, fmt.Sprintf("%s:%d: unknown key %q; correct or remove it",
				path, line, strings.Join(e.Key(), ".")))
		}
		return strings.Join(lines, "\n")
	}
	var syntax *toml.DecodeError
	if errors.As(err, &syntax) {
		line, _ := syntax.Position()
		path = fmt.Sprintf("%s:%d", path, line)
	}
	reason := strings.TrimPrefix(err.Error(), "toml: ")
	if m := regexp.MustCompile(wrongType).FindStringSubmatch(reason); m != nil && typeNames[m[2]] != "" {
		reason = fmt.Sprintf("want %s, not this %s", typeNames[m[2]], m[1])
	}
	return path + ": " + reason
}

// The decoder speaks of Go's types, which mean nothing to the file's author.
const wrongType = `^cannot decode TOML (.+) into .* of type (\S+)$`

var typeNames = map[string]string{
	"bool": "true or false", "int": "a whole number", "string": "text in quotes", "[]string": `a list such as ["a", "b"]`,
}
