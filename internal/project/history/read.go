package history

import (
	"context"
	"fmt"
	"io"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/snapshot"
)

// File describes one entry of a listing.
type File struct {
	Name     string    `json:"name"`
	Type     string    `json:"type"` // "file", "directory" or "symlink"
	Mode     string    `json:"mode"` // permissions, in octal
	Size     int64     `json:"size"`
	Modified time.Time `json:"modified"`
	Digest   string    `json:"digest,omitempty"` // of a file
	Target   string    `json:"target,omitempty"` // of a symbolic link
}

// Cat writes the content of the file REF/PATH.
func (p *Project) Cat(ctx context.Context, w io.Writer, text string) error {
	t, at, n, err := p.find(ctx, text)
	if err != nil {
		return err
	}
	if n.IsDir() {
		return errcode.New(errcode.Usage, "%s is a directory; list it with `vrift ls`", text)
	}
	return t.Copy(w, at, n)
}

// List returns the entries of the directory REF/PATH, or the one file.
func (p *Project) List(ctx context.Context, text string) ([]File, error) {
	t, _, n, err := p.find(ctx, text)
	nodes := []*snapshot.Node{n}
	if err == nil && n.IsDir() {
		nodes, err = t.Children(n)
	}
	if err != nil {
		return nil, err
	}
	files := make([]File, len(nodes))
	for i, n := range nodes {
		f := File{Name: n.Name, Type: "directory", Mode: fmt.Sprintf("%04o", n.Mode&0o7777), Modified: time.Unix(0, n.Mtime)}
		if n.IsRegular() {
			f.Type, f.Size, f.Digest = "file", n.Size, n.Digest.String()
		} else if n.IsSymlink() {
			f.Type, f.Size, f.Target = "symlink", int64(len(n.Target)), n.Target
		}
		files[i] = f
	}
	return files, nil
}

// find resolves REF/PATH.
func (p *Project) find(ctx context.Context, text string) (t *snapshot.Tree, at string, n *snapshot.Node, err error) {
	reference, at, err := p.splitPath(text)
	if err == nil {
		t, err = p.view(ctx, reference)
	}
	if err != nil {
		return nil, "", nil, err
	}
	// REF/vrift/x is as good as REF//vrift/x, unless a file has that name.
	if top, _, _ := strings.Cut(at, "/"); "/"+top == snapshot.VirtualRoot {
		if shadow, _ := t.Lookup(top); shadow == nil {
			at = "/" + at
		}
	}
	at, n, err = follow(t, at)
	if err == nil && n == nil {
		err = errcode.New(errcode.NotFound, "%s has no %s; `vrift ls %[1]s` lists what it has", reference, snapshot.Quote(at))
	}
	return t, at, n, err
}

// follow looks up a path through symbolic links, which cannot lead out of the tree.
func follow(t *snapshot.Tree, at string) (string, *snapshot.Node, error) {
	const maxLinks = 40 // as in the kernel
	for range maxLinks {
		if _, virtual := strings.CutPrefix(at+"/", snapshot.VirtualRoot+"/"); !virtual && !filepath.IsLocal(at) {
			return at, nil, errcode.New(errcode.NotFound, "%s is outside the workspace and %s", snapshot.Quote(at), snapshot.VirtualRoot)
		}
		if at == "." {
			return "", t.Files, nil
		}
		// Find the longest part of the path that exists.
		known := at
		n, err := t.Lookup(known)
		for err == nil && n == nil && strings.Contains(known, "/") {
			known = path.Dir(known)
			n, err = t.Lookup(known)
		}
		switch {
		case err != nil || n == nil || !n.IsSymlink() && known != at:
			return at, nil, err
		case !n.IsSymlink():
			return at, n, nil
		case path.IsAbs(n.Target):
			at = path.Join(n.Target, at[len(known):])
		default:
			at = path.Join(path.Dir(known), n.Target, at[len(known):])
		}
	}
	return at, nil, errcode.New(errcode.NotFound, "%s is a loop of symbolic links", snapshot.Quote(at))
}
