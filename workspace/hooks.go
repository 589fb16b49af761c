package workspace

import (
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/git"
)

const hookFailed errcode.Code = "hook_failed"

func checkHooks(hooks config.Hooks, root string) error {
	for i, hook := range hooks.Postcreate {
		if strings.TrimSpace(hook.Run) == "" {
			return errcode.New(config.Invalid, "%s: postcreate hook %d has no command; give it run = \"…\"",
				filepath.Join(root, config.FileName), i+1)
		}
	}
	return nil
}

// runHooks runs the postcreate hooks in fork, up to the first that fails.
func (m *Manager) runHooks(ctx context.Context, hooks config.Hooks, parent, fork Workspace, output io.Writer) error {
	for _, hook := range hooks.Postcreate {
		cmd := exec.CommandContext(ctx, "/bin/sh", "-c", hook.Run)
		cmd.Dir = fork.Path
		cmd.Env = append(git.Environ(), "PWD="+fork.Path,
			"RIFT_ID="+fork.ID, "RIFT_PARENT_ID="+parent.ID, "RIFT_SOURCE="+parent.Path, "RIFT_DESTINATION="+fork.Path,
			"VRIFT_HOME="+m.home.Dir) // the environment may name another, or by a relative path
		if os.Getenv("VRIFT_CAS_ROOT") != "" {
			cmd.Env = append(cmd.Env, "VRIFT_CAS_ROOT="+m.home.CASRoot)
		}
		var last tail
		if cmd.Stdout = output; output == nil {
			cmd.Stdout = &last
		}
		cmd.Stderr = cmd.Stdout
		cmd.WaitDelay = time.Second // a server that the hook starts keeps the pipe open
		if err := cmd.Run(); err != nil && (cmd.ProcessState == nil || !cmd.ProcessState.Success()) {
			return errcode.New(hookFailed, "the postcreate hook %q failed: %w; the fork is kept at %s%s",
				hook.Run, err, fork.Path, strings.TrimRight("\n"+string(last), "\n"))
		}
	}
	return nil
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	const limit = 2048
	*t = append(*t, p...)
	*t = (*t)[max(0, len(*t)-limit):]
	return len(p), nil
}
