package cas

import "github.com/vrift/vrift/internal/store/inflight"

// Release ends the hold that Open began. A process that lives long calls it at
// once, or nothing that it ever touched could be collected. Objects then stay
// held only while a batch is in use or a Hold lasts.
func (s *Store) Release() { s.release() }

// Hold keeps garbage collection away from every object that is added, kept or
// retained through s, until the returned function is called. By then a reference
// to each that is still wanted must be on record.
func (s *Store) Hold() (release func()) {
	s.held.Begin()
	return s.held.End
}

// Keep is Has for a caller that goes on to refer to the object: it also holds it.
func (s *Store) Keep(d Digest, size int64) bool {
	return s.held.Add(inflight.Ref{Digest: d}) == nil && s.Has(d, size)
}

// Retain holds some objects, and some directory objects with all that is below
// them. It does not check that they exist.
func (s *Store) Retain(objects, trees []Digest) error {
	refs := make([]inflight.Ref, 0, len(objects)+len(trees))
	for _, d := range objects {
		refs = append(refs, inflight.Ref{Digest: d})
	}
	for _, d := range trees {
		refs = append(refs, inflight.Ref{Digest: d, Tree: true})
	}
	return s.held.Add(refs...)
}
