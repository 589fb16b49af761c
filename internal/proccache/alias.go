package proccache

import (
	"bytes"
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/proccache/environ"
	"github.com/vrift/vrift/internal/proccache/profile"
)

// CMake builds each of its probes under new random names, so that no two would
// share a key. These names are aliases: the key has placeholders for them, and
// a replay puts today's names into paths, messages and text files. A probe's
// binaries keep the names of their recording, which CMake does not look at.
const (
	probeDir    = "/CMakeFiles/CMakeScratch/TryCompile-"
	oldProbeDir = "/CMakeFiles/CMakeTmp"
	probeTarget = "cmTC_"
	// Rust's cc crate does the same with one source, whose name starts with a number.
	familyProbe = "detect_compiler_family.c"
)

func isFamilyProbe(name string) bool {
	number, ok := strings.CutSuffix(name, familyProbe)
	return ok && number != "" && strings.Trim(number, "0123456789") == ""
}

func randomNames(p *profile.Profile, dir string, args []string) []string {
	const dirRandom, targetRandom = 6, 5
	var names []string
	for _, arg := range args {
		if p.Known() && isFamilyProbe(path.Base(arg)) {
			return []string{path.Base(arg)}
		}
	}
	if _, random, ok := strings.Cut(dir, probeDir); ok && len(random) == dirRandom {
		names = append(names, "TryCompile-"+random)
	} else if !strings.HasSuffix(dir, oldProbeDir) {
		return nil
	}
	for _, arg := range args {
		if _, rest, ok := strings.Cut(arg, probeTarget); ok && len(rest) >= targetRandom && p.Known() {
			return append(names, probeTarget+rest[:targetRandom])
		}
	}
	return nil
}

func withPlaceholders(text string, aliases []string) string {
	for i, alias := range aliases {
		text = strings.ReplaceAll(text, alias, "\x00"+string(rune('0'+i)))
	}
	return text
}

func translate(text string, from, to []string) string {
	for i := range from {
		text = strings.ReplaceAll(text, from[i], to[i])
	}
	return text
}

// adopt puts this command's random names into an entry.
func (j *job) adopt(e *entry.Entry) error {
	if slices.Equal(e.Aliases, j.aliases) {
		return nil
	}
	for i := range e.Result.Output {
		chunk := &e.Result.Output[i]
		chunk.Data = []byte(translate(string(chunk.Data), e.Aliases, j.aliases))
	}
	for i := range e.Outputs {
		o := &e.Outputs[i]
		if o.Path = translate(o.Path, e.Aliases, j.aliases); !o.IsFile() {
			continue
		}
		data, err := j.opts.Store.ReadAll(o.Digest)
		if err != nil {
			return err
		}
		if text := []byte(translate(string(data), e.Aliases, j.aliases)); !environ.IsBinary(data) && !bytes.Equal(text, data) {
			o.Size = int64(len(text))
			if o.Digest, err = j.opts.Store.Put(text); err != nil {
				return err
			}
		}
	}
	return nil
}
