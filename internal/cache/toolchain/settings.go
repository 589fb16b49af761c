package toolchain

import (
	"bytes"
	"cmp"
	"os"
	"path"
)

// Setting is a file of settings that is looked for in every directory upward.
type Setting struct {
	Name string
	// Merged is set if all such files apply. Otherwise the nearest one does.
	Merged bool
	// Home is the variable that names the tool's own directory, whose file applies
	// everywhere. By default, that is Name's directory in the user's home.
	Home string
}

// Nearest returns settings of which only the nearest file applies.
func Nearest(names ...string) (settings []Setting) {
	for _, name := range names {
		settings = append(settings, Setting{Name: name})
	}
	return settings
}

// SettingsAbove returns the files of settings that apply to the project at root
// only because of the directories that it is in.
func (s Set) SettingsAbove(root string, getenv func(string) string) (files []string) {
	for _, c := range s {
		for _, setting := range c.Settings {
			files = append(files, setting.above(root, getenv)...)
		}
	}
	return files
}

func (s Setting) above(root string, getenv func(string) string) (files []string) {
	own, err := os.ReadFile(root + "/" + s.Name)
	if err == nil && !s.Merged {
		return nil
	}
	var global os.FileInfo
	if s.Home != "" {
		global, _ = os.Stat(cmp.Or(getenv(s.Home), getenv("HOME")+"/"+path.Dir(s.Name)) + "/" + path.Base(s.Name))
	}
	for dir := path.Dir(root); dir != "/" && (s.Merged || files == nil); dir = path.Dir(dir) {
		file := dir + "/" + s.Name
		if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() || os.SameFile(info, global) {
			continue
		}
		// A worktree below its checkout has the same file.
		if text, _ := os.ReadFile(file); !bytes.Equal(text, own) {
			files = append(files, file)
		}
	}
	return files
}
