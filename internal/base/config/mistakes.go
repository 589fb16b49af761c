package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
)

// describe words the decoder's error for the author of the file at path.
func describe(path string, text []byte, err error) string {
	var unknown *toml.StrictMissingError
	if errors.As(err, &unknown) {
		var lines []string
		for _, e := range unknown.Errors {
			line, _ := e.Position()
			lines = append(lines, fmt.Sprintf("%s:%d: unknown key %q; %s",
				path, line, strings.Join(e.Key(), "."), remedy(path, e.Key())))
		}
		return strings.Join(lines, "\n")
	}
	reason := withoutGoTypes(strings.TrimPrefix(err.Error(), "toml: "))
	var syntax *toml.DecodeError
	if !errors.As(err, &syntax) {
		return path + ": " + reason
	}
	line, column := syntax.Position()
	// The decoder names only the first byte of a pasted quotation mark or space.
	if r := runeAt(text, line, column); r >= utf8.RuneSelf && r != utf8.RuneError {
		reason = fmt.Sprintf("unexpected %#U; use plain quotes and spaces", r)
	}
	return fmt.Sprintf("%s:%d: %s", path, line, reason)
}

func remedy(path string, key toml.Key) string {
	if filepath.Base(path) == FileName && len(key) > 0 && (key[0] == "store" || key[0] == "remote") {
		return "a project may not set it, so move it to ~/.config/vrift/config.toml"
	}
	return "correct or remove it"
}

// runeAt counts lines and bytes from 1, and returns RuneError beyond the text.
func runeAt(text []byte, line, column int) rune {
	lines := strings.Split(string(text), "\n")
	if line < 1 || line > len(lines) || column < 1 || column > len(lines[line-1]) {
		return utf8.RuneError
	}
	r, _ := utf8.DecodeRuneInString(lines[line-1][column-1:])
	return r
}

// withoutGoTypes says what a key takes, where the decoder names a type of Go's.
func withoutGoTypes(reason string) string {
	m := regexp.MustCompile(`^cannot decode TOML (.+) into .* of type (\S+)$`).FindStringSubmatch(reason)
	if m == nil {
		m = regexp.MustCompile(`integer value (\S+) cannot be stored in (\S+)$`).FindStringSubmatch(reason)
		if m == nil {
			return reason
		}
		return fmt.Sprintf("want %s, not %s", wanted(m[2]), m[1])
	}
	return fmt.Sprintf("want %s, not this %s", wanted(m[2]), m[1])
}

func wanted(goType string) string {
	switch goType {
	case "bool":
		return "true or false"
	case "uint16":
		return "a whole number from 0 to 65535"
	case "string":
		return "text in quotes"
	case "[]string":
		return `a list such as ["a", "b"]`
	case "config.Hook", "[]config.Hook":
		return `a section [[hooks.postcreate]] with run = "COMMAND"`
	}
	return "a [section] of that name"
}
