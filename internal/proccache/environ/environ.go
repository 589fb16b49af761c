// Package environ decides which environment variables are part of a command's
// key, and which count only if the command shows an interest in them.
package environ

import (
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/home"
)

// All is the pattern of every variable that is left out of the key.
const All = "*"

// The variables that are left out of the key by default. docs/cache.md lists
// them too.
var (
	// Terminal variables shape what a tool prints to a terminal.
	Terminal = strings.Fields(`TERM TERM_* COLORTERM COLORFGBG COLUMNS LINES TERMINFO TERMCAP`)
	// Jobs say how many processes may run.
	Jobs = strings.Fields(`MAKEFLAGS MFLAGS CARGO_MAKEFLAGS`)

	ambient = strings.Fields(`
		_ PWD OLDPWD SHLVL PS1 PS2 PROMPT_COMMAND HIST* LS_COLORS LSCOLORS LESS* PAGER GIT_PAGER EDITOR VISUAL GIT_EDITOR
		TMUX* STY WINDOW WINDOWID ZELLIJ* KITTY_* ALACRITTY_* WEZTERM_* GHOSTTY_* ITERM_* KONSOLE_* GNOME_* VTE_VERSION WT_*
		TERMINAL_EMULATOR TERMINATOR_* TILIX_ID LC_TERMINAL* INSIDE_EMACS NVIM* VSCODE_* STARSHIP_* ATUIN_* DIRENV_*
		SSH_* GPG_TTY GPG_AGENT_INFO GIT_ASKPASS DISPLAY WAYLAND_DISPLAY XAUTHORITY DBUS_* XDG_SESSION_* XDG_SEAT* XDG_VTNR
		XDG_ACTIVATION_TOKEN DESKTOP_STARTUP_ID SESSION_MANAGER INVOCATION_ID JOURNAL_STREAM SYSTEMD_EXEC_PID MANAGERPID
		MOTD_SHOWN WSL_INTEROP HOSTNAME HYPERFINE_* PYTEST_CURRENT_TEST
		CI CI_* CONTINUOUS_INTEGRATION GITHUB_* RUNNER_* ACTIONS_* ImageVersion GITLAB_* BUILDKITE* CIRCLE* TRAVIS* DRONE*
		BITBUCKET_* CODEBUILD_* TEAMCITY_* JENKINS_* HUDSON_* TF_BUILD AGENT_* SYSTEM_* BUILD_BUILD* BUILD_SOURCE*
		BUILD_ID BUILD_NUMBER BUILD_TAG BUILD_URL BUILD_DISPLAY_NAME JOB_* NODE_NAME NODE_LABELS EXECUTOR_NUMBER
		RUN_DISPLAY_URL STAGE_NAME BRANCH_NAME CHANGE_* GIT_COMMIT GIT_PREVIOUS_* GIT_BRANCH
		AWS_* MINIO_*
		MAKELEVEL MAKE_TERMOUT MAKE_TERMERR NUM_JOBS CARGO_BUILD_JOBS CARGO_TERM_* CMAKE_BUILD_PARALLEL_LEVEL NINJA_STATUS`)
)

// Match reports whether a pattern, a name or a prefix with "*", covers name.
func Match(pattern, name string) bool {
	prefix, wild := strings.CutSuffix(pattern, "*")
	return name == pattern || wild && strings.HasPrefix(name, prefix)
}

// MatchAny reports whether any of the patterns covers name.
func MatchAny(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(p string) bool { return Match(p, name) })
}

// Policy is the list of variables that are left out of the key.
type Policy struct {
	patterns, kept []string
	byInitial      [256][]string
}

// maxWatched is the room that the shim has for the list, less a few names.
const maxWatched = 3900

// NewPolicy returns the default list with ignore added and keep taken away.
// It also returns those of ignore that there is no room for.
func NewPolicy(ignore, keep []string) (p *Policy, rejected []string) {
	p = &Policy{kept: keep}
	size := 0
	for _, pattern := range slices.Concat(Terminal, Jobs, ambient, ignore) {
		name := strings.TrimSuffix(pattern, "*")
		if name == "" || strings.ContainsAny(name, "*=,: \t\n\x00") || size+len(pattern) >= maxWatched {
			rejected = append(rejected, pattern)
			continue
		}
		size += len(pattern) + 1
		p.patterns = append(p.patterns, pattern)
		p.byInitial[name[0]] = append(p.byInitial[name[0]], pattern)
	}
	return p, rejected
}

// Patterns returns the list.
func (p *Policy) Patterns() []string { return p.patterns }

// Ignores reports whether the variable is left out of the key.
func (p *Policy) Ignores(name string) bool {
	return name != "" && MatchAny(p.byInitial[name[0]], name) && !MatchAny(p.kept, name)
}

// Split returns the variables for the key and the others, each sorted by name.
// What vrift has added is in neither.
func (p *Policy) Split(env []string) (keyed, ignored []string) {
	keyed = make([]string, 0, len(env))
	for _, v := range env {
		name, value, _ := strings.Cut(v, "=")
		switch {
		case strings.HasPrefix(name, "VRIFT_") && !MatchAny(p.kept, name):
		case name == "LD_PRELOAD":
			own := slices.DeleteFunc(strings.FieldsFunc(value, func(r rune) bool { return r == ':' || r == ' ' }), IsShim)
			if len(own) > 0 {
				keyed = append(keyed, name+"="+strings.Join(own, ":"))
			}
		case p.Ignores(name):
			ignored = append(ignored, v)
		default:
			keyed = append(keyed, v)
		}
	}
	// Of two variables with one name, the order decides.
	byName := func(a, b string) int { return strings.Compare(Name(a), Name(b)) }
	slices.SortStableFunc(keyed, byName)
	slices.SortStableFunc(ignored, byName)
	return keyed, ignored
}

// IsShim reports whether file is vrift's own preloaded library.
func IsShim(file string) bool { return path.Base(file) == home.Shim }

// Name returns the name in NAME=value.
func Name(variable string) string {
	name, _, _ := strings.Cut(variable, "=")
	return name
}

// Lookup returns the value of a variable, as getenv would.
func Lookup(env []string, name string) (string, bool) {
	for _, v := range env {
		if len(v) > len(name) && v[len(name)] == '=' && strings.HasPrefix(v, name) {
			return v[len(name)+1:], true
		}
	}
	return "", false
}
