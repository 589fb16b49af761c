package history

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/project/relocate"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

// CheckoutOptions are the arguments of Checkout.
type CheckoutOptions struct {
	Ref  string
	Name string // made up if empty
	Into string // the directory to make it in; by default, beside the forks
}

// Checkout is a new, wholly virtual workspace.
type Checkout struct {
	ID     string `json:"id"`
	Path   string `json:"path"`
	Ref    string `json:"ref"` // @COMMIT$WORKSPACE
	Branch string `json:"branch"`
	Base   string `json:"base"`
}

// checkoutPath is the file that marks a checkout. Its time is that of its last use.
func checkoutPath(dir string) string { return statePath(dir, "checkout.json") }

func isCheckout(ws registry.Record) bool { return exists(checkoutPath(ws.Path)) }

// Checkout makes a child of the source root whose files are all bindings. The
// time that takes does not depend on their number.
func (p *Project) Checkout(ctx context.Context, o CheckoutOptions) (Checkout, error) {
	r, err := p.resolve(o.Ref)
	if err != nil {
		return Checkout{}, err
	}
	if r.commit == catalog.Root && r.workspace == nil {
		return Checkout{}, errcode.New(errcode.NotFound, "nothing has been published on %s yet; run `vrift publish -m MESSAGE` first", o.Ref)
	}
	if o.Into != "" {
		if o.Into, err = filepath.Abs(o.Into); err != nil {
			return Checkout{}, err
		}
	}
	staged, err := p.registry.Stage(p.source, o.Name, o.Into)
	if err != nil {
		return Checkout{}, err
	}
	defer staged.Discard()
	b, content, err := p.prepare(ctx, r, staged.Path)
	if err == nil {
		err = p.fill(ctx, staged.Dir, b, content)
	}
	if err == nil {
		err = staged.Commit()
	}
	if err != nil {
		return Checkout{}, err
	}
	p.expireDaily(ctx)
	return Checkout{staged.ID, staged.Path, commitRef(b.Commit) + "$" + staged.ID, b.Branch, commitRef(b.Commit)}, nil
}

// prepare returns the base and the content of a checkout at dir. They differ
// if the reference is to a workspace.
func (p *Project) prepare(ctx context.Context, r ref, dir string) (b base, content builtState, err error) {
	if r.workspace == nil {
		c, err := p.load(r.commit)
		if err == nil {
			content, err = p.localize(ctx, c.State, dir)
		}
		return base{Branch: cmp.Or(r.branch, c.Branch), Commit: r.commit, State: content}, content, err
	}
	s, err := p.enter(*r.workspace)
	if err != nil {
		return b, content, err
	}
	defer s.close()
	began := fileClock()
	before, now, err := p.scanWhole(ctx, s)
	if err != nil {
		return b, content, err
	}
	p.noteSecrets(now)
	if content, err = s.save(ctx, before, now, began); err != nil {
		return b, content, err
	}
	b, told := s.base, p.Notices
	if b.State, err = p.localize(ctx, b.State, dir); err != nil {
		return b, content, err
	}
	p.Notices = told // or the same notices would be given twice
	content, err = p.localize(ctx, content, dir)
	return b, content, err
}

func (p *Project) fill(ctx context.Context, dir string, b base, content builtState) error {
	snapshot := state.Snapshot{Virtual: content.Virtual.entry(), Bound: content.Files.entry()}
	snapshot.Bound.BindingParent = true
	// vrift itself must read the settings, so they are a real file. That hides
	// their binding, which would come back if the file were deleted.
	settings, err := content.tree(p.store).Lookup(config.FileName)
	if err == nil && settings != nil && settings.IsRegular() {
		if err = tree.Export(ctx, p.store, settings.Entry, filepath.Join(dir, config.FileName), nil); err == nil {
			snapshot.Bound, err = p.without(snapshot.Bound, config.FileName)
		}
	}
	if err == nil {
		err = state.Create(dir, p.store, snapshot)
	}
	if err == nil {
		err = relocate.Label(dir, p.store)
	}
	if err == nil {
		err = os.WriteFile(checkoutPath(dir), fmt.Appendf(nil, "{\"version\":%d}\n", formatVersion), 0o600)
	}
	if err != nil {
		return err
	}
	return p.setBase(dir, b)
}

func (p *Project) without(dir tree.Entry, name string) (tree.Entry, error) {
	batch := p.store.NewBatch()
	defer batch.Discard()
	draft := tree.NewDraft(p.store, dir)
	draft.Delete(name)
	dir, err := draft.Write(batch)
	if err != nil {
		return dir, err
	}
	return dir, batch.Commit()
}
