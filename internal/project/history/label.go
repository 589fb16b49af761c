package history

import (
	"strings"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/snapshot"
)

// Labelling is the result of Label.
type Labelling struct {
	ID     string   `json:"id"`
	Labels []string `json:"labels"` // added or removed
}

// Label places something on scopes, or takes it off them.
func (p *Project) Label(target string, labels []string, remove bool) (Labelling, error) {
	p.importSpool()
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
		answer, err := p.book.Query(buildindex.Query{Scopes: []string{buildindex.Runs, buildindex.WorkspacePrefix + describe(p.here).Name}, Limit: 1})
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
	for _, id := range []catalog.ChunkID{catalog.ChunkID(target), buildindex.KindRun.ID(strings.ToUpper(target))} {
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
		return buildindex.KindScope.ID(buildindex.WorkspacePrefix + describe(ws).Name), nil
	}
	at := p.treePath(target)
	file := buildindex.KindFile.ID(snapshot.Quote(at))
	if _, exists := p.digestOf(at); exists && target != "" {
		return file, nil
	}
	if known, err := p.book.Has(file); known || err != nil {
		return file, err
	}
	switch runs, err := p.book.RunsStarting(target); {
	case err != nil:
		return "", err
	case len(runs) == 1:
		return runs[0], nil
	case len(runs) > 1:
		return "", errcode.New(InvalidRef, "%q could be %s or %s; give more of the ID", target, runs[0], runs[1])
	}
	return "", errcode.New(errcode.NotFound, "%q is no run, commit, branch, scope, workspace or file; `vrift query` shows what there is", target)
}

func (p *Project) identifyRef(text string) (catalog.ChunkID, error) {
	r, err := p.resolve(text)
	if err != nil {
		return "", err
	}
	if r.workspace != nil {
		return buildindex.KindScope.ID(buildindex.WorkspacePrefix + describe(*r.workspace).Name), nil
	}
	id := buildindex.KindCommit.ID(string(r.commit))
	if exists, err := p.book.Has(id); exists || err != nil {
		return id, err
	}
	if r.commit == catalog.Root {
		return "", errcode.New(errcode.NotFound, "%s is the empty start of history, which takes no label", text)
	}
	// The commit has no record, since its publisher was killed before making it.
	c, err := p.loadWhole(r.commit)
	if err != nil {
		return "", err
	}
	return id, p.record(c)
}
