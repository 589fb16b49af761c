package fork

import (
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/base/ui"
)

// WarnOfEnvironment returns a warning if variables lead into the parent of the fork at
// root, as those of an activated virtualenv do. Otherwise it returns "".
func WarnOfEnvironment(env []string, root, parent string) string {
	var names []string
	for _, variable := range env {
		name, value, _ := strings.Cut(variable, "=")
		// The others tell where the user has been, or are vrift's own.
		leads := strings.HasSuffix(name, "PATH") || strings.HasSuffix(name, "_ENV") || strings.HasSuffix(name, "PREFIX") ||
			strings.HasSuffix(name, "_HOME") || strings.HasSuffix(name, "TARGET_DIR")
		if leads && !strings.HasPrefix(name, "VRIFT_") && slices.ContainsFunc(strings.Split(value, ":"), func(dir string) bool {
			return fspath.Within(dir, parent) && !fspath.Within(dir, root)
		}) {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	return "warning: the environment still leads into the parent, whose code would run in place of the fork's (" +
		ui.List(names, 5) + "); activate the fork's own virtualenv, or start a new shell"
}
