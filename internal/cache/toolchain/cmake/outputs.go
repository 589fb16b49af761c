package cmake

import (
	"bytes"
	"path"
	"time"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

var outputs = toolchain.Outputs{
	BuildMarks:  []string{"CMakeCache.txt", ".ninja_log"},
	SourceMarks: []string{"CMakeLists.txt"},
	Customary:   []string{"build/"},
	Adapt:       adaptFlags,
}

// adaptFlags has make compile again what was given the old path as a macro. An
// optimizer may have cut it into pieces that no search finds.
func adaptFlags(m *toolchain.Move) {
	if path.Base(m.File) != "flags.make" {
		return
	}
	for line := range bytes.Lines(m.Old) {
		if bytes.Contains(line, []byte("_DEFINES = ")) && m.Mentions(line) {
			m.Mtime = time.Now().UnixNano()
		}
	}
}
