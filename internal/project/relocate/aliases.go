package relocate

import (
	"os"
	"path/filepath"
)

// Aliases returns the other names of root that the directory from, as the user
// gave it, goes through. Some tools, CMake among them, bake in the path as the
// shell spells it.
func Aliases(root, from string) (names []string) {
	if !filepath.IsAbs(from) {
		from = filepath.Join(os.Getenv("PWD"), from)
	}
	for dir := filepath.Clean(from); filepath.IsAbs(dir) && dir != "/" && dir != root; dir = filepath.Dir(dir) {
		if resolved, _ := filepath.EvalSymlinks(dir); resolved == root {
			names = append(names, dir)
		}
	}
	return names
}
