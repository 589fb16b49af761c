package snapshot

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rogpeppe/go-internal/diff"
)

// maxPatchSize is the size of the largest file whose lines are compared.
const maxPatchSize = 4 << 20

// Copy writes the content of the file n, which is at path, or a link's target.
func (t *Tree) Copy(w io.Writer, path string, n *Node) error {
	if n.IsSymlink() {
		_, err := io.WriteString(w, n.Target)
		return err
	}
	if !n.Plain {
		if err := t.store.CopyTo(w, n.Digest); err != nil {
			return fmt.Errorf("read %s: %w", Quote(path), err)
		}
		return nil
	}
	f, err := t.openPlain(path)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = io.Copy(w, io.NewSectionReader(f, 0, math.MaxInt64))
	return err
}

func (t *Tree) read(path string, n *Node) ([]byte, error) {
	var content bytes.Buffer
	if n == nil || n.IsDir() {
		return nil, nil
	}
	err := t.Copy(&content, path, n)
	return content.Bytes(), err
}

// Patch returns a change between two trees as a unified diff, in Git's dialect.
func Patch(from, to *Tree, c Change) (string, error) {
	oldName, newName := Quote("a/"+cmp.Or(c.From, c.Path)), Quote("b/"+c.Path)
	header := fmt.Sprintf("diff --git %s %s\n", oldName, newName)
	switch {
	case c.Old == nil:
		header += fmt.Sprintf("new file mode %06o\n", gitMode(c.New))
		oldName = os.DevNull
	case c.New == nil:
		header += fmt.Sprintf("deleted file mode %06o\n", gitMode(c.Old))
		newName = os.DevNull
	case c.Old.Mode != c.New.Mode:
		header += fmt.Sprintf("old mode %06o\nnew mode %06o\n", gitMode(c.Old), gitMode(c.New))
	}
	if c.Kind == Renamed {
		return header + fmt.Sprintf("rename from %s\nrename to %s\n", Quote(c.From), Quote(c.Path)), nil
	}
	if c.Kind == Modified && c.Old.Digest == c.New.Digest && c.Old.Target == c.New.Target {
		return header, nil
	}
	binary := header + fmt.Sprintf("Binary files %s and %s differ\n", oldName, newName)
	if c.Old != nil && c.Old.Size > maxPatchSize || c.New != nil && c.New.Size > maxPatchSize {
		return binary, nil
	}
	before, err := from.read(c.Path, c.Old)
	if err != nil {
		return "", err
	}
	after, err := to.read(c.Path, c.New)
	if bytes.IndexByte(before, 0) >= 0 || bytes.IndexByte(after, 0) >= 0 {
		return binary, err
	}
	_, hunks, _ := bytes.Cut(diff.Diff(oldName, before, newName, after), []byte("\n")) // without its own header
	return header + string(hunks), err
}

func gitMode(n *Node) uint32 {
	if n.IsSymlink() {
		return n.Mode &^ 0o7777
	}
	return n.Mode
}

// Quote returns a path as it is if it is safe to print, and quoted otherwise.
func Quote(path string) string {
	if !utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl) || strings.Contains(path, `"`) {
		return strconv.Quote(path)
	}
	return path
}
