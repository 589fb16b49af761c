package config

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vrift/vrift/internal/errcode"
)

func loadText(t *testing.T, text string) (Config, error) {
	t.Helper()
	root := t.TempDir()
	if err := os.WriteFile(filepath.Join(root, FileName), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(root)
}

func TestMissingFileGivesDefaults(t *testing.T) {
	if c, err := Load(t.TempDir()); err != nil || c.Stable {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestEditorsSpellings(t *testing.T) {
	for _, text := range []string{"stable = true", "\ufeffstable = true\n", "# é\r\n\r\n\tstable=true \r\n[cache]\r\n"} {
		if c, err := loadText(t, text); err != nil || !c.Stable {
			t.Errorf("%q: got %+v, %v", text, c, err)
		}
	}
}

func TestMistakesAreLocated(t *testing.T) {
	for text, want := range map[string]string{
		"\r\nstabel = true\r\n":            `.vrift.toml:2: unknown key "stabel"`,
		"stable = true\n[cache]\nsize = 1": `.vrift.toml:3: unknown key "cache.size"`,
		"[caches]\n":                       `.vrift.toml:1: unknown key "caches"`,
		"\n\nstable = \"yes\"":             ".vrift.toml:3: want true or false, not this string",
		"\nstable true":                    ".vrift.toml:2: ",
		"\xff\xfes\x00t\x00":               "save it as UTF-8",
		strings.Repeat("#\n", maxSize):     "limit of 1 MiB",
	} {
		if _, err := loadText(t, text); errcode.Of(err) != Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestFIFOIsRefused(t *testing.T) {
	root := t.TempDir()
	if err := syscall.Mkfifo(filepath.Join(root, FileName), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(root); errcode.Of(err) != Invalid {
		t.Errorf("got %v", err)
	}
}
