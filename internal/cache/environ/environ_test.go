package environ

import (
	"maps"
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
	p, _ := NewPolicy(nil, nil)
	for _, pattern := range p.Patterns() {
		if !strings.Contains(string(doc), "`"+pattern+"`") {
			t.Errorf("docs/cache.md lacks %s", pattern)
		}
	}
}

func TestConfiguration(t *testing.T) {
	p, rejected := NewPolicy([]string{"MINE_*", "*", "A*B", strings.Repeat("X", maxWatched)}, []string{"CI_TAG"})
	keyed, ignored := p.Split([]string{"Z=1", "MINE_A=1", "CI_TAG=1", "CI_JOB=1", "VRIFT_HOME=/h", "=odd"})
	if len(rejected) != 3 || !slices.Equal(keyed, []string{"=odd", "CI_TAG=1", "Z=1"}) || !slices.Equal(ignored, []string{"CI_JOB=1", "MINE_A=1"}) {
		t.Errorf("rejected %d, keyed %q, ignored %q", len(rejected), keyed, ignored)
	}
}

func TestMentions(t *testing.T) {
	p, _ := NewPolicy(nil, nil)
	for text, want := range map[string]string{
		`echo "${GITHUB_SHA}$TERM" SIGTERM TERMS _`: "GITHUB_SHA TERM",
		`name.startswith("RUNNER_")`:                "RUNNER_*",
		"\x00compiledBUILD_IDcode":                  "BUILD_ID",
	} {
		found := map[string]bool{}
		p.Mentions([]byte(text), found)
		if got := strings.Join(slices.Sorted(maps.Keys(found)), " "); got != want {
			t.Errorf("%q mentions %q, want %q", text, got, want)
		}
	}
}
