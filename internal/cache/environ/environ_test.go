package environ

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestListIsDocumented(t *testing.T) {
	doc, err := os.ReadFile("../../../docs/cache.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, pattern := range slices.Concat(ambient, Jobs, Loader, Presets["@ci"]) {
		if !strings.Contains(string(doc), "`"+pattern+"`") {
			t.Errorf("docs/cache.md lacks %s", pattern)
		}
	}
}

func TestConfiguration(t *testing.T) {
	p, rejected := NewPolicy([]string{"MINE_*", "@ci", "*", "A*B", "@other"}, []string{"CI_TAG", "TERM"})
	if !slices.Equal(rejected, []string{"*", "A*B", "@other"}) {
		t.Errorf("rejected %q", rejected)
	}
	for name, want := range map[string]bool{
		"Z": true, "CI_TAG": true, "TERM": true, "MINE_A": false, "CI_JOB": false, "VRIFT_HOME": false, "SHLVL": false,
	} {
		if p.Counts(name) != want {
			t.Errorf("that %s counts is not %v", name, want)
		}
	}
	if p, _ := NewPolicy(nil, nil); !p.Counts("GITHUB_SHA") {
		t.Error("a CI service's variable is ignored without the preset")
	}
}

func TestNormalize(t *testing.T) {
	got := Normalize([]string{"Z=1", "MAKEFLAGS=s -j16 --jobserver-auth=3,4 -- CC=clang", "MFLAGS=-j2", "LD_PRELOAD=/mine.so:/a/libvrift.so", "=odd"})
	if want := []string{"=odd", "LD_PRELOAD=/mine.so", "MAKEFLAGS=s -- CC=clang", "Z=1"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
