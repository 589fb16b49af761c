package scan

import "github.com/vrift/vrift/internal/store/tree"

// File is one name in a listing.
type File struct{ n *node }

// List is Scan for a Scanner without a Batch, Store or Read. It stores nothing:
// files are only hashed, and directories get no digests. Files that are still
// being written are listed. An index must be used for only one of the two.
func (s *Scanner) List(rel string) (File, error) {
	if _, err := s.Scan(rel); err != nil {
		return File{}, err
	}
	s.Index.mu.Lock()
	defer s.Index.mu.Unlock()
	return File{s.Index.scanned[rel]}, nil
}

// Entry returns what is known of f.
func (f File) Entry() tree.Entry { return f.n.Entry }

// Unfinished reports whether a program has just been writing f, and still has it open.
func (f File) Unfinished() bool { return f.n.unfinished }

// Children returns what a directory holds, by name.
func (f File) Children() []File {
	files := make([]File, 0, len(f.n.children))
	for i := range f.n.children {
		if child := &f.n.children[i]; child.Mode != 0 {
			files = append(files, File{child})
		}
	}
	return files
}
