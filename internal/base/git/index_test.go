package git

import (
	"os/exec"
	"path/filepath"
	"testing"
)

func TestTracksReadsEveryIndex(t *testing.T) {
	const files = "mkdir -p a/.state a/.stately b c; touch .state- a/.state/x a/.stately/x c/.state.toml z; ln -s x b/.STATE; git add .; "
	for name, script := range map[string]string{
		"plain":     "git init -q; " + files,
		"version 3": "git init -q; " + files + "touch .a; git add -N .a",
		"version 4": "git init -q; touch .$(printf %0200d 0); " + files + "git update-index --index-version 4",
		"split":     "git init -q; mkdir c; touch c/.state; " + files + "git update-index --split-index; git rm -qf c/.state",
		"sha256":    "git init -q --object-format=sha256; " + files,
		"nested":    "git init -q; " + files + "git -C a init -q",
	} {
		t.Run(name, func(t *testing.T) {
			top := t.TempDir()
			cmd := exec.Command("sh", "-ec", script)
			cmd.Dir = top
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, out)
			}
			if name != "split" {
				t.Setenv("PATH", "") // no Git is needed
			}
			for dir, want := range map[string]string{"": "", "a": ".state", "b": ".state", "c": ""} {
				if got, _, err := Tracks(filepath.Join(top, dir), ".other", ".state"); got != want || err != nil {
					t.Errorf("in %q: got %q, %v; want %q", dir, got, err, want)
				}
			}
		})
	}
}
