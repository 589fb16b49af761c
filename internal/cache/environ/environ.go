// Package environ sorts environment variables by what they can mean to a command.
package environ

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/store/home"
)

// A pattern is a variable's name, or the beginning of names followed by "*".
// docs/cache.md has these lists too.
var (
	// Terminal variables shape what a tool prints to a terminal.
	Terminal = strings.Fields(`TERM TERM_* COLORTERM COLUMNS LINES`)
	// Jobs lead to the jobserver, and say how many processes may run.
	Jobs = strings.Fields(`MAKEFLAGS MFLAGS CARGO_MAKEFLAGS`)
	// Loader variables are read before any call of getenv could be seen.
	Loader = strings.Fields(`LD_* GLIBC_TUNABLES`)

	// ambient are the shell's and the terminal's own.
	ambient = slices.Concat(Terminal, strings.Fields(
		`_ PWD OLDPWD SHLVL PS1 PS2 PROMPT_COMMAND HIST* LS_COLORS TMUX* STY WINDOWID SSH_* GPG_TTY MAKE_TERM* MAKELEVEL`))

	// Presets are lists that ignore_env can name.
	Presets = map[string][]string{"@ci": strings.Fields(`
		CI CI_* CONTINUOUS_INTEGRATION HOSTNAME GITHUB_* RUNNER_* ACTIONS_* ImageVersion GITLAB_* BUILDKITE* CIRCLE* TRAVIS*
		DRONE* BITBUCKET_* CODEBUILD_* TEAMCITY_* JENKINS_* HUDSON_* TF_BUILD AGENT_* SYSTEM_* BUILD_BUILD* BUILD_SOURCE*
		BUILD_ID BUILD_NUMBER BUILD_TAG BUILD_URL BUILD_DISPLAY_NAME JOB_* NODE_NAME NODE_LABELS EXECUTOR_NUMBER
		RUN_DISPLAY_URL STAGE_NAME BRANCH_NAME CHANGE_* GIT_COMMIT GIT_PREVIOUS_* GIT_BRANCH INVOCATION_ID JOURNAL_STREAM`)}
)

// Match reports whether a pattern covers name.
func Match(pattern, name string) bool {
	prefix, wild := strings.CutSuffix(pattern, "*")
	return name == pattern || wild && strings.HasPrefix(name, prefix)
}

// MatchAny reports whether any of the patterns covers name.
func MatchAny(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(p string) bool { return Match(p, name) })
}

// Policy says which variables count for a program that may copy its environment.
type Policy struct{ ignored, kept []string }

// NewPolicy returns the default with ignore added and keep taken away. It also
// returns those of ignore that are neither patterns nor presets.
func NewPolicy(ignore, keep []string) (p *Policy, rejected []string) {
	p = &Policy{ignored: append(slices.Clip(ambient), "VRIFT_*"), kept: keep}
	for _, pattern := range ignore {
		if preset, ok := Presets[pattern]; ok {
			p.ignored = append(p.ignored, preset...)
		} else if name := strings.TrimSuffix(pattern, "*"); name == "" || strings.ContainsAny(name, "@*=,: \t\n\x00") {
			rejected = append(rejected, pattern)
		} else {
			p.ignored = append(p.ignored, pattern)
		}
	}
	return p, rejected
}

// Keeps reports whether the variable counts for every program.
func (p *Policy) Keeps(name string) bool { return MatchAny(p.kept, name) }

// Counts reports whether the variable counts for a program that may copy them all.
func (p *Policy) Counts(name string) bool { return p.Keeps(name) || !MatchAny(p.ignored, name) }

// Normalize returns the variables sorted by name, without vrift's own library and
// without what only says how many jobs may run.
func Normalize(env []string) []string {
	normal := make([]string, 0, len(env))
	for _, v := range env {
		name, value, _ := strings.Cut(v, "=")
		var words []string
		switch {
		case name == "LD_PRELOAD":
			words = slices.DeleteFunc(strings.FieldsFunc(value, func(r rune) bool { return r == ':' || r == ' ' }), IsShim)
		case slices.Contains(Jobs, name):
			words = slices.DeleteFunc(strings.Fields(value), func(flag string) bool {
				return strings.HasPrefix(flag, "--jobserver-") || strings.TrimRight(flag, "0123456789") == "-j"
			})
		default:
			normal = append(normal, v)
		}
		if len(words) > 0 {
			normal = append(normal, name+"="+strings.Join(words, " "))
		}
	}
	// Of two variables with one name, the order decides.
	slices.SortStableFunc(normal, func(a, b string) int { return strings.Compare(Name(a), Name(b)) })
	return normal
}

// IsShim reports whether file is vrift's own preloaded library.
func IsShim(file string) bool { return path.Base(file) == home.Shim }

// Name returns the name in NAME=value.
func Name(variable string) string {
	name, _, _ := strings.Cut(variable, "=")
	return name
}
