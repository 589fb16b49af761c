package cache

import (
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/cache/environ"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/portable"
	"github.com/vrift/vrift/internal/vfs/state"
)

// Build tools go by relative paths and by times, so they take what was built with
// --stable for fresh without it, and the other way round. This file tells them.

// stableVariable is set in a run with --stable.
const stableVariable = "VRIFT_STABLE"

// WithStable returns the environment for a run's command.
func WithStable(env []string, stable bool) []string {
	env = slices.DeleteFunc(slices.Clone(env), func(entry string) bool { return environ.Name(entry) == stableVariable })
	if stable {
		env = append(env, stableVariable+"=1")
	}
	return env
}

// marksStable reports whether an output is a dependency file that is to declare a
// use of stableVariable. A builder then sees the switch even outside vrift.
func (j *job) marksStable(file string) bool {
	return j.opts.Stable && j.tool.Declared != "" && j.call.Getenv(stableVariable) == "1" && j.isRules(file)
}

// markStable adds that declaration to an edit of a dependency file's data.
func (j *job) markStable(data []byte, edit portable.Edit) portable.Edit {
	if edit.Data != nil {
		data = edit.Data
	}
	return portable.Edit{Data: slices.Concat(data, []byte(j.tool.Declared+stableVariable+"=1\n"))}
}

// switchRoot has the builder that is about to start make again what was built
// under the workspace's other name.
func (c *Cache) switchRoot() {
	note, other := path.Join(c.opts.Root, state.Dir, "stable"), stableRoot
	if c.opts.Stable {
		other = c.opts.Root
		_ = os.WriteFile(note, nil, 0o600)
	} else if os.Remove(note) != nil {
		return
	}
	for _, chain := range builtin.All {
		if chain.Built != nil {
			chain.Built(c.opts.Root, other, c.unbuild)
		}
	}
	if c.opts.Ledger != nil {
		_ = c.opts.Ledger.Check() // checkBulk has told of any failure
	}
	// The user may have made these by hand, so they are only dated back.
	baked, _ := ledger.ReadBaked(c.opts.Root)
	for rel, b := range baked {
		file := path.Join(c.opts.Root, rel)
		if info, err := os.Lstat(file); err == nil && b.Root == other && info.ModTime().UnixNano() == b.Time {
			_ = os.Chtimes(file, time.Time{}, time.Unix(longAgo, 0))
		}
	}
}

// longAgo is a time before any source's, in seconds. Build tools give 0 a meaning of its own.
const longAgo = 24 * 60 * 60

// unbuild removes a unit's outputs. Its bindings go with their witness.
func (c *Cache) unbuild(outputs []string) {
	for _, rel := range outputs {
		_ = os.Remove(path.Join(c.opts.Root, rel))
	}
}

// Unforwarded returns the program and arguments to execute for a command. Under
// --stable, one that would hand a compiler to a server runs that compiler itself:
// the server does not know /vrift-workspace, or takes it for another checkout.
func (c *Cache) Unforwarded(file string, args []string) (string, []string) {
	if !c.opts.Stable || !builtin.All.Forwards(file) || len(args) < 2 || strings.HasPrefix(args[1], "-") {
		return file, args
	}
	return "/usr/bin/env", append([]string{"env"}, args[1:]...)
}
