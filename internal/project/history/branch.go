package history

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/registry"
)

// Branch is a named line of commits.
type Branch struct {
	Name      string `json:"name"`
	Head      string `json:"head"`
	Protected bool   `json:"protected"`
	Current   bool   `json:"current"` // the workspace publishes on it
}

const maxBranchBytes = 200

// isBranchName reports whether each part of a name, between slashes, consists of
// letters, digits and _ . + -, and starts with none of the last three.
func isBranchName(name string) bool {
	foreign := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsNumber(r) && !strings.ContainsRune("_.+-", r)
	}
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || strings.ContainsAny(part[:1], ".+-") || strings.ContainsFunc(part, foreign) {
			return false
		}
	}
	return true
}

func headOf(chunk *catalog.Chunk) (catalog.CommitID, error) {
	var body struct{ Head catalog.CommitID }
	err := json.Unmarshal(chunk.Body, &body)
	return body.Head, err
}

// head returns the commit that a branch is at, or "" if there is no such branch.
func (p *Project) head(name string) (catalog.CommitID, error) {
	if !isBranchName(name) {
		return "", nil
	}
	chunk, err := p.db.Get(catalog.ChunkID(name), catalog.GetOptions{Include: catalog.Includes{Body: true}})
	if chunk == nil {
		return "", err
	}
	return headOf(chunk)
}

func (p *Project) heads() (map[string]catalog.CommitID, error) {
	result, err := p.db.Scope([]catalog.ChunkID{catalog.BranchesRoot},
		catalog.ScopeOptions{Include: catalog.Includes{Chunks: true, Body: true}})
	heads := map[string]catalog.CommitID{}
	for _, chunk := range result.Chunks {
		if err == nil && chunk.ID != buildindex.Branch {
			heads[string(chunk.ID)], err = headOf(&chunk)
		}
	}
	return heads, err
}

// Branches returns the branches by name.
func (p *Project) Branches() ([]Branch, error) {
	heads, err := p.heads()
	var branches []Branch
	for _, name := range slices.Sorted(maps.Keys(heads)) {
		var b Branch
		if b, err = p.branch(name); err != nil {
			break
		}
		branches = append(branches, b)
	}
	return branches, err
}

func branchScope(name string) catalog.ChunkID {
	return buildindex.KindScope.ID(buildindex.BranchPrefix + name)
}

func (p *Project) branch(name string) (Branch, error) {
	if strings.HasPrefix(name, "@") {
		return Branch{}, errcode.New(errcode.Usage, "%s is a commit; give the name of a branch", name)
	}
	r, err := p.resolve(name)
	if err != nil {
		return Branch{}, err
	}
	b, baseErr := p.baseOf(p.here)
	protected, err := p.book.HasLabel(branchScope(name), buildindex.Protected)
	return Branch{name, commitRef(r.commit), protected, b.Branch == name}, errors.Join(baseErr, err)
}

func checkBranchName(name string) error {
	_, notAnID := ulid.ParseStrict(name)
	if id := catalog.ChunkID(name); notAnID == nil || id == catalog.BranchesRoot || id == catalog.CommitsRoot {
		return errcode.New(registry.InvalidName, "%q is a name that the catalog keeps for itself; choose another", name)
	}
	if !isBranchName(name) || len(name) > maxBranchBytes {
		return errcode.New(registry.InvalidName,
			"%.250q cannot name a branch; use up to %d bytes of letters, digits and _ . + -, as in fix/login-2", name, maxBranchBytes)
	}
	return nil
}

func (p *Project) checkNewBranch(name string) error {
	if err := checkBranchName(name); err != nil {
		return err
	}
	heads, err := p.heads()
	for other := range heads {
		// No branch's name may be the start of another's: a/b/c could then mean the file c
		// of the branch a/b, or b/c of a.
		if strings.HasPrefix(name, other+"/") || strings.HasPrefix(other, name+"/") {
			return errcode.New(errcode.Exists, "the branch %s cannot exist beside %s; choose another name", name, other)
		}
	}
	return err
}

func (p *Project) checkUnprotected(name, remedy string) error {
	protected, err := p.book.HasLabel(branchScope(name), buildindex.Protected)
	if protected {
		return errcode.New(ProtectedBranch, "the branch %s is protected; %s", name, remedy)
	}
	return err
}

// CreateBranch starts a branch at a reference, or if that is empty, at the
// workspace's base. The workspace stays on its own branch.
func (p *Project) CreateBranch(name, from string) (Branch, error) {
	b, err := p.baseOf(p.here)
	if err = cmp.Or(err, p.checkNewBranch(name)); err != nil {
		return Branch{}, err
	}
	r, err := p.resolve(cmp.Or(from, commitRef(b.Commit)))
	if err != nil {
		return Branch{}, err
	}
	if r.workspace != nil {
		return Branch{}, errcode.New(InvalidRef, "a branch starts at a commit; to put a workspace on one, use `vrift publish --branch %s`", name)
	}
	if _, err = p.db.CreateBranch(name, r.commit); errors.As(err, new(*catalog.NameCollisionError)) {
		return Branch{}, errcode.New(errcode.Exists, "the name %s is taken; choose another", name)
	}
	if err = cmp.Or(err, p.db.Sync()); err != nil {
		return Branch{}, err
	}
	return p.branch(name)
}

// DeleteBranch removes a branch, and returns it as it was. Its commits stay.
func (p *Project) DeleteBranch(name string) (Branch, error) {
	b, err := p.branch(name)
	switch {
	case err != nil:
		return b, err
	case name == catalog.Main:
		return b, errcode.New(ProtectedBranch, "the branch %s cannot be deleted", name)
	}
	if err := p.checkUnprotected(name, "run `vrift branch --unprotect "+name+"` first"); err != nil {
		return b, err
	}
	return b, cmp.Or(p.db.DeleteBranch(name), p.db.Sync())
}

// Protect sets whether a branch refuses commits and deletion.
func (p *Project) Protect(name string, on bool) (Branch, error) {
	b, err := p.branch(name)
	if err = cmp.Or(err, checkOwner(p.source)); err != nil || b.Protected == on {
		return b, err
	}
	b.Protected = on
	return b, p.book.Label(branchScope(name), []string{buildindex.Protected}, !on)
}
