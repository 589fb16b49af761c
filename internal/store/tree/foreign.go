package tree

import (
	"strings"
	"unicode"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
)

// FoldName returns the name that the most lenient file system may take name for.
// A workspace can lie on a disk of macOS or Windows, and those ignore case,
// invisible characters, trailing dots and spaces, or a stream's name after a colon.
func FoldName(name string) string {
	name, _, _ = strings.Cut(name, ":")
	name = strings.TrimRight(strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Cf, r) {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, name), ". ")
	if long, ok := strings.CutSuffix(name, "~1"); ok {
		return "." + long // GIT~1 is the short name of .git
	}
	return name
}

// SetIDRemover rewrites trees without their set-user-ID and set-group-ID bits.
// It reads each directory once, however many trees share it.
type SetIDRemover struct {
	store *cas.Store
	done  map[cas.Digest]cas.Digest
}

// NewSetIDRemover returns a remover for the trees in store.
func NewSetIDRemover(store *cas.Store) *SetIDRemover {
	return &SetIDRemover{store, map[cas.Digest]cas.Digest{}}
}

// Remove returns e without any set-ID bit, once its new directories are durable.
// A tree that has no such bit keeps its digest.
func (r *SetIDRemover) Remove(e Entry) (Entry, error) {
	batch := r.store.NewBatch()
	defer batch.Discard()
	e, err := r.entry(batch, e, 0)
	if err == nil {
		err = batch.Commit()
	}
	if err != nil {
		clear(r.done) // it names directories that were never stored
	}
	return e, err
}

func (r *SetIDRemover) entry(batch *cas.Batch, e Entry, depth int) (Entry, error) {
	if e.Mode &^= unix.S_ISUID | unix.S_ISGID; !e.IsDir() {
		return e, nil
	}
	original := e.Digest
	if digest, ok := r.done[original]; ok {
		e.Digest = digest
		return e, nil
	}
	if err := CheckDepth("the tree "+original.String(), depth); err != nil {
		return e, err
	}
	children, err := Read(r.store, original)
	if err != nil {
		return e, err
	}
	changed := false
	for i, child := range children {
		if children[i], err = r.entry(batch, child, depth+1); err != nil {
			return e, err
		}
		changed = changed || children[i] != child
	}
	if changed {
		e, err = Write(batch, e, children)
	}
	r.done[original] = e.Digest
	return e, err
}
