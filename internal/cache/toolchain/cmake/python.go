package cmake

import (
	"regexp"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// CMake's FindPython asks the interpreter about itself seven times or more.
// Through a version manager's shell scripts, that takes longer than all the rest
// of a replayed configuration.

// python stands for those queries. Little is assumed of the interpreter, and of
// whatever leads to it.
var python = &toolchain.Tool{
	Traits: toolchain.Traits{KeepsToItsStreams: true, WorksAlone: true},
	Named:  isPython,
	After:  "cmake",
	Skips:  func(args []string) bool { return !introspects(args) },
}

// vocabulary holds every word that such a query may use.
var vocabulary = strings.Fields(`import from try except Exception for in or x str True False sys stdout write join
	version_info abiflags copyright maxsize struct calcsize distutils sysconfig get_path get_config_var get_python_lib
	get_python_inc plat_specific standard_lib PREFIX EXEC_PREFIX BASE_EXEC_PREFIX`)

// isPython reports whether name is that of a Python interpreter.
func isPython(name string) bool {
	version, ok := strings.CutPrefix(name, "python")
	return ok && strings.Trim(version, "0123456789.") == ""
}

// introspects reports whether Python's arguments only ask it about itself.
func introspects(args []string) bool {
	if len(args) != 2 || args[0] != "-c" {
		return slices.Equal(args, []string{"-V"})
	}
	tokens := regexp.MustCompile(`'[^'\\\n]*'|"[^"\\\n]*"|[\pL_][\pL\pN_]*|[\\#'"]`).FindAllString(args[1], -1)
	return !slices.ContainsFunc(tokens, func(token string) bool {
		literal := len(token) > 1 && (token[0] == '\'' || token[0] == '"')
		return !literal && !slices.Contains(vocabulary, token)
	})
}
