package history

import (
	"cmp"
	"context"
	"encoding/json"
	"path/filepath"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/project/gitrepo"
)

// On a remote, commits and branches are JSON documents:
//
//	commit ID              never changes; written after its objects and its parent
//	branch NAME PROJECT    written last, by compare-and-swap

// UnknownProject is the code of a push or pull that cannot learn its project's name.
const UnknownProject errcode.Code = "unknown_project"

type sharedBranch struct {
	Version int              `json:"version"`
	Head    catalog.CommitID `json:"head"`
}

// Exchange is the result of Push and Pull.
type Exchange struct {
	Remote  string `json:"remote"`
	Project string `json:"project"`
	Branch  string `json:"branch,omitempty"` // on the receiving side
	From    string `json:"from,omitempty"`   // its former head, if it had one
	Head    string `json:"head"`
	Commits int    `json:"commits"` // that were transferred
	remote.Traffic
}

// exchange is one push or pull.
type exchange struct {
	*Project
	client *remote.Client
	meter  *ui.Meter
	seen   map[remote.Object]bool
	result Exchange
}

func (p *Project) newExchange(ctx context.Context, project, label string) (*exchange, error) {
	client, err := remote.Connect(p.home)
	if err != nil {
		return nil, err
	}
	if project == "" {
		origin, err := gitrepo.OriginName(ctx, p.source.Path)
		if err != nil {
			client.Close()
			return nil, errcode.New(UnknownProject, "the project's name comes from Git, which cannot read this checkout (%w); "+
				"give the name with --project, or if you trust the checkout's owner, add it to Git's safe.directory", err)
		}
		project = cmp.Or(origin, filepath.Base(p.source.Path))
	}
	return &exchange{p, client, ui.StartMeter(label), map[remote.Object]bool{}, Exchange{Remote: client.URL(), Project: project}}, nil
}

func (x *exchange) close() {
	x.meter.Stop()
	x.client.Close()
}

func commitDocument(id catalog.CommitID) string { return "commit " + string(id) }

func (x *exchange) branchDocument(name string) string {
	return "branch " + name + " " + x.result.Project
}

func isCommitID(id catalog.CommitID) bool {
	parsed, err := ulid.ParseStrict(string(id))
	return err == nil && parsed.String() == string(id)
}

// remoteHead returns the commit that a remote's branch is at, or "" if there is no such
// branch.
func (x *exchange) remoteHead(ctx context.Context, name string) (catalog.CommitID, remote.Document, error) {
	if err := checkBranchName(name); err != nil {
		return "", remote.Document{}, err
	}
	doc, err := x.client.Read(ctx, x.branchDocument(name))
	if err != nil || doc.Data == nil {
		return "", doc, err
	}
	var b sharedBranch
	what := "the remote's branch " + name
	if err = decode(what, doc.Data, &b); err == nil && !isCommitID(b.Head) {
		err = errcode.New(errcode.Damaged, "%s is damaged", what)
	}
	return b.Head, doc, err
}

func encode(document any) []byte {
	text, _ := json.Marshal(document) // these types always marshal
	return text
}
