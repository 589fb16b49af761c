package config

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vrift/vrift/internal/base/errcode"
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
		"[history]\nmax_runs = 70000":      ".vrift.toml:2: want a whole number from 0 to 65535, not 70000",
		"[history]\nmax_runs = '5'":        "want a whole number from 0 to 65535, not this string",
		"[hooks]\npostcreate = 'make'":     "want a section [[hooks.postcreate]]",
		"cache = true":                     "want a [section] of that name, not this boolean",
		"[cache]\nprograms = ['é', “a”]":   ".vrift.toml:2: unexpected U+201C '“'",
		"stable\u00a0= true":               ".vrift.toml:1: unexpected U+00A0",
		"[store]\nmax_size = '1GB'":        "move it to ~/.config/vrift/config.toml",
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

func TestSizes(t *testing.T) {
	const refused = -1
	for text, want := range map[string]Size{
		"0": 0, "1.5GB": 1.5e9, "2 GiB": 2 << 30, "1,500MB": 1.5e9, "1,000,000": 1e6,
		"1,5GB": refused, "2,25 GB": refused, "0,500GB": refused, "big": refused, "-1": refused,
	} {
		got := Size(refused)
		if err := got.Set(text); got != want || (err != nil) != (want == refused) {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
}
