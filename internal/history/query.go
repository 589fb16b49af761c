package history

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/errcode"
	"github.com/vrift/vrift/internal/records"
	"github.com/vrift/vrift/internal/volume"
	"github.com/vrift/vrift/internal/worktree"
)

// QueryOptions are the arguments of Query.
type QueryOptions struct {
	Scopes        []string
	Match         string
	Artifact      string // a file whose makers are wanted
	At            string // a reference: the records as they were when it was published
	Limit, Offset int
}

// Query searches the records of runs and commits.
func (p *Project) Query(o QueryOptions) (records.Answer, error) {
	if o.Limit < 0 || o.Offset < 0 {
		return records.Answer{}, errcode.New(errcode.Usage, "--limit and --offset cannot be negative")
	}
	p.fold()
	q := records.Query{Scopes: o.Scopes, Match: o.Match, Limit: o.Limit, Offset: o.Offset}
	if o.At != "" {
		r, err := p.resolve(o.At)
		if err == nil && r.workspace == nil { // a workspace is the present
			q.At, err = p.book.AsOf(r.commit)
		}
		if err != nil {
			return records.Answer{}, err
		}
	}
	if o.Artifact != "" {
		q.Artifact = &records.Artifact{Path: p.treePath(o.Artifact)}
		if digest, _ := p.digestOf(q.Artifact.Path); !digest.IsZero() && digest != cas.Sum(nil) {
			q.Artifact.Digest = records.ShortDigest(digest)
		}
	}
	return p.book.Query(q)
}

// fold lets a reader go on with what the catalog has, as on a full disk.
func (p *Project) fold() {
	if err := p.book.Fold(); err != nil {
		p.notice("warning: the latest runs are missing: %v", err)
	}
}

// treePath turns a path from the command line into one relative to the
// workspace. A path outside it stays absolute.
func (p *Project) treePath(path string) string {
	if !filepath.IsAbs(path) {
		cwd, _ := unix.Getwd()
		// Within a run, the kernel knows a virtual directory by its stand-in.
		for standIn, shown := range map[string]string{"bound": p.here.Path, "shadow": worktree.VirtualRoot} {
			if rest, ok := strings.CutPrefix(cwd+"/", filepath.Join(p.here.Path, volume.Dir, standIn)+"/"); ok {
				cwd = filepath.Join(shown, rest)
			}
		}
		path = filepath.Join(cwd, path)
	}
	return records.Relative(p.here.Path, filepath.Clean(path))
}

// digestOf returns the digest of a plain or virtual file, which is zero for
// anything else, and whether the path exists.
func (p *Project) digestOf(at string) (digest cas.Digest, exists bool) {
	full := at
	if !filepath.IsAbs(at) {
		full = filepath.Join(p.here.Path, at)
	}
	if info, err := os.Stat(full); err == nil {
		if !info.Mode().IsRegular() {
			return digest, true
		}
		if f, err := os.Open(full); err == nil {
			digest, _, _ = cas.SumFile(f)
			_ = f.Close()
		}
		return digest, true
	}
	area, rel := worktree.Locate(at)
	if filepath.IsAbs(rel) || checkOwner(p.here) != nil {
		return digest, false
	}
	v, err := volume.Open(p.here.Path, p.store)
	if err != nil {
		return digest, false
	}
	defer v.Close()
	e, err := v.Entry(area, rel)
	if e.IsRegular() {
		digest = e.Digest
	}
	return digest, err == nil
}

// Labelling is the result of Label.
type Labelling struct {
	ID     string   `json:"id"`
	Labels []string `json:"labels"` // added or removed
}

// Label places something on scopes, or takes it off them.
func (p *Project) Label(target string, labels []string, remove bool) (Labelling, error) {
	p.fold()
	id, err := p.identify(target)
	if err != nil {
		return Labelling{}, err
	}
	return Labelling{string(id), labels}, p.book.Label(id, labels, remove)
}

// identify finds the record that a user means, trying in turn a record's ID,
// a run, a commit, a branch, a scope, a workspace and a file.
func (p *Project) identify(target string) (catalog.ChunkID, error) {
	if target == "last" {
		answer, err := p.book.Query(records.Query{Scopes: []string{records.Runs, records.WorkspacePrefix + describe(p.here).Name}, Limit: 1})
		if len(answer.Records) > 0 {
			return catalog.ChunkID(answer.Records[0].ID), nil
		} else if err != nil && errcode.Of(err) != errcode.NotFound {
			return "", err
		}
		return "", errcode.New(errcode.NotFound, "nothing has run in %s yet; build with `vrift run` first", p.here.Path)
	}
	if strings.HasPrefix(target, "@") {
		return p.identifyRef(target)
	}
	for _, id := range []catalog.ChunkID{catalog.ChunkID(target), records.KindRun.ID(strings.ToUpper(target))} {
		if exists, err := p.book.Has(id); exists && strings.Contains(string(id), ":") || err != nil {
			return id, err
		}
	}
	if head, err := p.head(target); head != "" || err != nil {
		return branchScope(target), err
	}
	if id, exists, err := p.book.ScopeID(target); exists || err != nil {
		return id, err
	}
	if ws, err := p.findWorkspace(target); err == nil {
		return records.KindScope.ID(records.WorkspacePrefix + describe(ws).Name), nil
	}
	at := p.treePath(target)
	file := records.KindFile.ID(worktree.Quote(at))
	if _, exists := p.digestOf(at); exists && target != "" {
		return file, nil
	}
	if known, err := p.book.Has(file); known || err != nil {
		return file, err
	}
	return "", errcode.New(errcode.NotFound, "%q is no run, commit, branch, scope, workspace or file; `vrift query` shows what there is", target)
}

func (p *Project) identifyRef(text string) (catalog.ChunkID, error) {
	r, err := p.resolve(text)
	if err != nil {
		return "", err
	}
	if r.workspace != nil {
		return records.KindScope.ID(records.WorkspacePrefix + describe(*r.workspace).Name), nil
	}
	id := records.KindCommit.ID(string(r.commit))
	if exists, err := p.book.Has(id); exists || err != nil {
		return id, err
	}
	// Its publisher was killed before it had made the record.
	commits, err := p.ancestry(r.commit, 1)
	if len(commits) == 0 {
		return "", cmp.Or(err, errcode.New(errcode.NotFound, "%s is the empty start of history, which takes no label", text))
	}
	c := commits[0]
	return id, p.book.AddCommit(r.commit, records.Commit{Message: c.Message, Branch: c.Branch, Author: c.Author, Time: c.Time, Workspace: c.Workspace})
}

// Watch reports what is added to the catalog from now on, as Book.Watch does.
func (p *Project) Watch(ctx context.Context, scopes []string, ready func(), emit func(records.Event) error) error {
	if err := p.book.Fold(); err != nil { // runs that have ended are no news
		return err
	}
	return p.book.Watch(ctx, scopes, ready, emit)
}
