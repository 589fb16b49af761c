package cache

import (
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// onRequest stands for a program that the user has asked to cache.
var onRequest = &toolchain.Tool{}

// request adds programs to cache on request. Their paths are relative to dir.
func (c *Cache) request(programs []string, dir string) {
	for _, p := range programs {
		if strings.Contains(p, "/") {
			p = path.Clean(absolute(dir, p))
			if rest, ok := strings.CutPrefix(p, c.opts.Root+"/"); ok {
				p = path.Join(c.visibleRoot, rest)
			}
		}
		c.requested = append(c.requested, p)
	}
}

func (c *Cache) isRequested(file string) bool {
	return slices.ContainsFunc(c.requested, func(pattern string) bool {
		name := path.Base(file)
		if path.IsAbs(pattern) {
			name = path.Clean(file)
		}
		matches, _ := filepath.Match(pattern, name)
		return matches || pattern == name
	})
}

// Wants implements observe.Cache. It goes by the name alone.
func (c *Cache) Wants(file string) bool {
	if builtin.All.Awaits(file) {
		c.awaited.Store(path.Base(file), true)
	}
	if builtin.All.Builds(file) || builtin.All.Makes(file) {
		c.switched.Do(c.switchRoot)
	}
	if c.opts.Stable && builtin.All.Forwards(file) {
		return true // see Unforwarded
	}
	if builtin.All.Builds(file) {
		c.beforeBuilder()
	}
	if c.opts.Disabled || builtin.All.Forwards(file) {
		return (builtin.All.Forwards(file) || c.named(file) != nil) && c.hasBulk() // see Begin
	}
	return c.isRequested(file) || c.named(file) != nil || len(c.testsNamed(file)) > 0
}

// named returns the tool that file is named like, if that is cached by now.
func (c *Cache) named(file string) *toolchain.Tool {
	if tool := builtin.All.Tool(file); tool != nil && c.isDue(tool) && (tool.After == "" || !c.isRequested(file)) {
		return tool
	}
	return nil
}

// testsNamed is named for test programs.
func (c *Cache) testsNamed(file string) []*toolchain.Tool {
	if !c.opts.Config.Tests {
		return nil
	}
	return slices.DeleteFunc(builtin.All.Tests(file), func(t *toolchain.Tool) bool { return !c.isDue(t) })
}

func (c *Cache) isDue(tool *toolchain.Tool) bool {
	_, started := c.awaited.Load(tool.After)
	return tool.After == "" || started
}

// identify returns what a command's program is, or nil if it is not to be cached.
// Parent is the name of the program that has started it.
func (c *Cache) identify(file string, args, env []string, parent string) *toolchain.Tool {
	candidates := c.testsNamed(file)
	if tool := c.named(file); tool != nil {
		candidates = append(candidates, tool)
	}
	if len(args) == 0 || len(candidates) > 0 && c.dispatches(file) {
		return nil
	}
	for _, tool := range candidates {
		if _, given := observe.Getenv(env, tool.Given); tool.Given != "" && !given {
			continue
		}
		if (tool.Parents == nil || slices.Contains(tool.Parents, parent)) && !tool.IsSkipped(args[1:]) && c.bearsMark(file, tool) {
			return tool
		}
	}
	if c.isRequested(file) {
		return onRequest
	}
	return nil
}

// bearsMark reports whether the file that is named like a tool is that tool.
func (c *Cache) bearsMark(file string, tool *toolchain.Tool) bool {
	if tool.Marks == nil {
		return true
	}
	info, err := c.opts.View.Look(file, true)
	return err == nil && c.prober.IsProgramWith(info, tool.Marks)
}

// dispatches reports whether file only leads on to the real tool: it is a link,
// symbolic or hard, to a dispatcher.
func (c *Cache) dispatches(file string) bool {
	info, err := c.opts.View.Look(file, true)
	return err != nil || slices.ContainsFunc(builtin.All.Dispatchers(), func(name string) bool {
		if path.Base(info.Path) == name || info.Nlink < 2 {
			return path.Base(info.Path) == name
		}
		other, err := c.opts.View.Look(path.Dir(info.Path)+"/"+name, true)
		return err == nil && other.Dev == info.Dev && other.Ino == info.Ino
	})
}

// owns reports whether file is a toolchain's own program or library, and neither
// a plug-in nor a wrapper. What a build has made never is.
func (j *job) owns(file string) bool {
	if tool := builtin.All.Tool(file); tool != nil && tool.Whole {
		return j.bearsMark(file, tool) || j.dispatches(file)
	}
	return builtin.All.Owns(file) && (j.names.Build == "" || !strings.HasPrefix(file, j.names.Build+"/"))
}
