package profile

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// CMake's FindPython asks the interpreter about itself seven times or more.
// Through a version manager's shell scripts, that takes longer than all the rest
// of a replayed configuration.

// Introspection is the profile of those queries. The interpreter and whatever
// leads to it stay unknown programs.
var Introspection = &Profile{Inert: true}

// vocabulary holds every word that such a query may use.
var vocabulary = strings.Fields(`import from try except Exception for in or x str True False sys stdout write join
	version_info abiflags copyright maxsize struct calcsize distutils sysconfig get_path get_config_var get_python_lib
	get_python_inc plat_specific standard_lib PREFIX EXEC_PREFIX BASE_EXEC_PREFIX`)

// IsPython reports whether file is named like a Python interpreter.
func IsPython(file string) bool {
	version, ok := strings.CutPrefix(path.Base(file), "python")
	return ok && strings.Trim(version, "0123456789.") == ""
}

// Introspects reports whether Python's arguments only ask it about itself.
func Introspects(args []string) bool {
	if len(args) != 2 || args[0] != "-c" {
		return slices.Equal(args, []string{"-V"})
	}
	tokens := regexp.MustCompile(`'[^'\\\n]*'|"[^"\\\n]*"|[\pL_][\pL\pN_]*|[\\#'"]`).FindAllString(args[1], -1)
	return !slices.ContainsFunc(tokens, func(token string) bool {
		literal := len(token) > 1 && (token[0] == '\'' || token[0] == '"')
		return !literal && !slices.Contains(vocabulary, token)
	})
}
