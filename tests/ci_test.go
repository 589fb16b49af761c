package tests

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

const ciBuild = `cc -c "a b.c" -o 'a $b.o'`

// ciJob is a new machine with a checkout. Its service's cache is one file.
type ciJob struct {
	*sandbox.Sandbox
	cache string
}

func (j ciJob) restore(path string) {
	j.Run("sh", "-c", `[ ! -f "$0" ] || cp "$0" "$1"`, j.cache, path)
}

func (j ciJob) save(path string) { j.Run("cp", path, j.cache) }

func readRecipe(t *testing.T, name string, into any) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(sandbox.RepoRoot(), "packaging", "ci", name))
	if err == nil {
		err = yaml.Unmarshal(text, into)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// runJobs checks that a recipe builds without a cache, hits with one, and survives a damaged one.
func runJobs(t *testing.T, recipe func(ciJob)) {
	t.Parallel()
	cache := filepath.Join(t.TempDir(), "cache")
	for i, want := range []string{"0 hits", "1 hit", "0 hits"} {
		if i == 2 && os.Truncate(cache, 100) != nil {
			t.Fatal("no cache was saved")
		}
		j := ciJob{sandbox.New(t), cache}
		j.Env = append(j.Env, "HOME=/nonexistent") // the same on every machine
		j.Run("sh", "-c", `echo 'int a;' >'a b.c'`)
		recipe(j)
		j.Run("test", "-s", "a $b.o")
		if got := j.Run("vrift", "explain"); !strings.Contains(got, want) {
			t.Errorf("job %d: want %s, got %s", i, want, got)
		}
	}
}

func TestGitHubAction(t *testing.T) {
	var action struct {
		Runs struct {
			Steps []struct {
				Uses, Run string
				With, Env map[string]string
			}
		}
	}
	readRecipe(t, "action.yml", &action)
	runJobs(t, func(j ciJob) {
		expand := strings.NewReplacer("${{ runner.temp }}", j.Dir, "${{ inputs.run }}", ciBuild).Replace
		for _, step := range action.Runs.Steps {
			switch {
			case strings.HasPrefix(step.Uses, "actions/cache/restore@"):
				j.restore(expand(step.With["path"]))
			case strings.HasPrefix(step.Uses, "actions/cache/save@"):
				j.save(expand(step.With["path"]))
			case step.Run == "" || strings.Contains(step.Run, "${{"):
				t.Fatalf("a step must be a script that takes its inputs as variables: %+v", step)
			default:
				args := []string{"RUNNER_TEMP=" + j.Dir}
				for name, value := range step.Env {
					args = append(args, name+"="+expand(value))
				}
				j.Run("env", append(args, "bash", "-eo", "pipefail", "-c", step.Run)...)
			}
		}
	})
}

func TestGitLabSnippet(t *testing.T) {
	var snippet map[string]struct {
		Cache  struct{ Paths []string }
		Before []string `yaml:"before_script"`
		After  []string `yaml:"after_script"`
	}
	readRecipe(t, "gitlab.yml", &snippet)
	template := snippet[".vrift"]
	runJobs(t, func(j ciJob) {
		j.restore(template.Cache.Paths[0])
		for _, lines := range [][]string{slices.Concat(template.Before, []string{"vrift run " + ciBuild}), template.After} {
			j.Run("env", "CI_PROJECT_DIR="+j.Work, "sh", "-ec", strings.Join(lines, "\n"))
		}
		j.save(template.Cache.Paths[0])
	})
}
