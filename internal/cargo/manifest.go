package cargo

import (
	"bytes"
	"io"
	"iter"
	"path"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/observe"
)

// files reads through the run's view, since a project may be virtual.
type files struct{ view observe.View }

const maxFileSize = 4 << 20

func (fs files) exists(file string) bool {
	_, err := fs.view.Look(file, true)
	return err == nil
}

func (fs files) read(file string) ([]byte, bool) {
	info, err := fs.view.Look(file, true)
	if err != nil || info.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, false
	}
	f, err := fs.view.Open(info.Path)
	if err != nil {
		return nil, false
	}
	defer f.Close()
	text := make([]byte, min(info.Size, maxFileSize))
	n, _ := io.ReadFull(f, text)
	return bytes.TrimPrefix(text[:n], []byte("\ufeff")), true
}

type manifest struct {
	Package struct {
		Workspace string `toml:"workspace"`
	} `toml:"package"`
	Workspace *struct {
		Members []string `toml:"members"`
		Exclude []string `toml:"exclude"`
	} `toml:"workspace"`
}

// workspaceRoot finds the Cargo workspace as Cargo does: by the paths as they
// are written, whatever symlinks they hold. It returns "" if there is none.
func (fs files) workspaceRoot(dir, manifestPath string) string {
	var member string
	if manifestPath != "" {
		if path.Base(manifestPath) != "Cargo.toml" {
			return ""
		}
		dir = path.Dir(resolve(dir, manifestPath))
	}
	for d := range ancestors(dir) {
		text, found := fs.read(path.Join(d, "Cargo.toml"))
		if !found && member == "" && manifestPath != "" || strings.HasSuffix(d, "/target/package") {
			break
		}
		if !found {
			continue
		}
		if member == "" {
			member = d
		}
		if !bytes.Contains(text, []byte("workspace")) {
			continue
		}
		var m manifest
		switch {
		case toml.Unmarshal(text, &m) != nil:
			return ""
		case m.Package.Workspace != "":
			return resolve(d, m.Package.Workspace)
		case m.Workspace == nil:
		case d == member || !under(member, d, m.Workspace.Exclude) || under(member, d, m.Workspace.Members):
			return d
		}
	}
	return member
}

// under reports whether dir is in one of the subdirectories of root.
func under(dir, root string, subdirectories []string) bool {
	return slices.ContainsFunc(subdirectories, func(sub string) bool {
		return strings.HasPrefix(dir+"/", resolve(root, sub)+"/")
	})
}

func resolve(dir, name string) string {
	if path.IsAbs(name) {
		return path.Clean(name)
	}
	return path.Join(dir, name)
}

// ancestors yields dir and every directory above it.
func ancestors(dir string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for yield(dir) && dir != path.Dir(dir) {
			dir = path.Dir(dir)
		}
	}
}
