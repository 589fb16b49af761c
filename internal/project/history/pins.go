package history

import (
	"cmp"
	"errors"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/store/gcroots"
	"github.com/vrift/vrift/internal/store/inflight"
)

func (s builtState) trees() (digests []cas.Digest) {
	for _, r := range []root{s.Files, s.Virtual} {
		if !r.Digest.IsZero() {
			digests = append(digests, r.Digest)
		}
	}
	return digests
}

// pin records that the workspace at dir has come to refer to a state. That
// matters only if it is out of reach at the next collection, which otherwise
// reads it, so a failure is no error.
func (p *Project) pin(dir string, s builtState) {
	_ = p.store.Retain(nil, s.trees())
	for _, d := range s.trees() {
		_ = gcroots.Pin(p.store, dir, inflight.Ref{Digest: d, Tree: true})
	}
}

func (p *Project) setBase(dir string, b base) error {
	if err := fault.At("publish.committed"); err != nil {
		return err
	}
	err := b.write(dir)
	if err == nil {
		p.pin(dir, b.State)
	}
	return err
}

// Trees visits the trees that history keeps in the workspace at dir: those of
// every commit if it has a catalog, and those of its base, whose commit is "".
// top is "" for the tree of the workspace's files, or else "/vrift".
func Trees(dir string, visit func(commit, top string, d cas.Digest)) error {
	show := func(commit string, s builtState) {
		for top, r := range map[string]root{"": s.Files, "/vrift": s.Virtual} {
			if !r.Digest.IsZero() {
				visit(commit, top, r.Digest)
			}
		}
	}
	b, err := readBase(dir)
	if err != nil {
		return err
	}
	show("", b.State)
	none := errors.New("no catalog")
	db, err := openCatalog(dir, func() error { return none })
	if errors.Is(err, none) {
		return nil
	} else if err != nil {
		return err
	}
	defer db.Close()
	var undecoded error
	err = db.Versions(stateChunk, func(id catalog.CommitID, body []byte) {
		var c published
		undecoded = cmp.Or(undecoded, decode("the commit @"+string(id), body, &c))
		show(commitRef(id), c.State)
	})
	return cmp.Or(err, undecoded)
}
