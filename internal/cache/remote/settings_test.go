package remote_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
)

func load(t *testing.T, file string, env ...string) (remote.Settings, error) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	for _, suffix := range []string{"", "_TOKEN", "_READ_ONLY", "_TIMEOUT", "_FLUSH_TIMEOUT"} {
		t.Setenv("VRIFT_REMOTE"+suffix, "")
	}
	for _, pair := range env {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
	if err := os.MkdirAll(filepath.Dir(config.UserPath()), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(config.UserPath(), []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	return remote.Load()
}

func TestTheEnvironmentOverridesTheFile(t *testing.T) {
	const file = "[remote]\nurl = 'https://a.example/c/'\ntoken = 'of-a'\nread_only = true\ntimeout = '3s'\n"
	usual := remote.Settings{URL: "https://a.example/c", Token: "of-a", ReadOnly: true, Timeout: 3 * time.Second, FlushTimeout: 2 * time.Minute}
	for variable, change := range map[string]func(*remote.Settings){
		"VRIFT_REMOTE=":                         func(*remote.Settings) {},
		"VRIFT_REMOTE=https://a.example/c":      func(*remote.Settings) {},
		"VRIFT_REMOTE=off":                      func(s *remote.Settings) { *s = remote.Settings{} },
		"VRIFT_REMOTE=http://a.example/c":       func(s *remote.Settings) { s.URL, s.Token = "http://a.example/c", "" },
		"VRIFT_REMOTE=https://u:p%2F@b.example": func(s *remote.Settings) { s.URL, s.Token, s.User, s.Password = "https://b.example", "", "u", "p/" },
		"VRIFT_REMOTE_TOKEN=other\n":            func(s *remote.Settings) { s.Token = "other" },
		"VRIFT_REMOTE_READ_ONLY=0":              func(s *remote.Settings) { s.ReadOnly = false },
		"VRIFT_REMOTE_FLUSH_TIMEOUT=1h":         func(s *remote.Settings) { s.FlushTimeout = time.Hour },
	} {
		want := usual
		change(&want)
		if got, err := load(t, file, variable); err != nil || got != want {
			t.Errorf("with %s: got %+v, %v; want %+v", variable, got, err, want)
		}
	}
}

func TestMistakesAreNamedWithoutTheirSecrets(t *testing.T) {
	for _, variable := range []string{
		"VRIFT_REMOTE=https://user:hunter2/x@a.example", "VRIFT_REMOTE=https://user:1/hunter2@a.example",
		"VRIFT_REMOTE=https://user:1#hunter2@a.example", "VRIFT_REMOTE=https://a.example?token=hunter2",
		"VRIFT_REMOTE=ftp://user:hunter2@a.example", "VRIFT_REMOTE=s3://bucket?secret=hunter2", "VRIFT_REMOTE=hunter2",
		"VRIFT_REMOTE=s3://bucket?endpoint=http://user:hunter2@a.example",
		"VRIFT_REMOTE_TOKEN=hunter2\r\nHost: b", "VRIFT_REMOTE_READ_ONLY=maybe", "VRIFT_REMOTE_TIMEOUT=5", "VRIFT_REMOTE_TIMEOUT=-1s",
	} {
		name, _, _ := strings.Cut(variable, "=")
		_, err := load(t, "remote.url = 'https://a.example'", variable)
		if errcode.Of(err) != config.Invalid || !strings.HasPrefix(err.Error(), name+" ") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v", variable, err)
		}
	}
}
