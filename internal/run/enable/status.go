package enable

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/vrift/vrift/internal/base/config"
)

// Status tells whether plain build tools use vrift in this environment.
type Status struct {
	// Enabled is set between `vrift enable` and `vrift disable`.
	Enabled bool `json:"enabled"`
	// Tools are those that use vrift here.
	Tools []string `json:"tools,omitempty"`
	// Obstacles say why others do not.
	Obstacles []string `json:"obstacles,omitempty"`
}

// Examine returns the status in the current directory.
func Examine() (s Status) {
	dir, err := Dir()
	s.Enabled = err == nil && holdsWrappers(dir)
	for _, d := range installed() {
		first := lookPath(d.Name, true)
		switch _, missing := os.Stat(filepath.Join(dir, d.Name)); {
		case holdsWrappers(filepath.Dir(first)):
			s.Enabled, s.Tools = true, append(s.Tools, d.Name)
			dir = filepath.Dir(first)
		case !s.Enabled:
		case missing != nil:
			s.Obstacles = append(s.Obstacles, fmt.Sprintf("%s has no wrapper; run `vrift enable` again", d.Name))
		default:
			s.Obstacles = append(s.Obstacles, fmt.Sprintf("%s comes first on PATH; start a new shell, or put %s before it", first, dir))
		}
	}
	if obstacle := commonObstacle(dir); len(s.Tools) > 0 && obstacle != "" {
		s.Tools, s.Obstacles = nil, append(s.Obstacles, obstacle)
	}
	return s
}

// commonObstacle returns what keeps all the wrappers in dir from using vrift, or "".
func commonObstacle(dir string) string {
	cwd, _ := filepath.EvalSymlinks("/proc/self/cwd")
	switch root := rootOf(cwd, []string{config.FileName}); {
	case os.Getenv("VRIFT_ENABLED") == "0":
		return "VRIFT_ENABLED is 0"
	case !storeIsOwn(dir):
		return "the wrappers in " + dir + " belong to another user or another HOME"
	case root != "" && optsOut(root):
		return filepath.Join(root, config.FileName) + " says `enabled = false`, or is invalid"
	}
	return ""
}
