package history

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/snapshot"
)

const maxMessageBytes = 64 << 10

// PublishOptions are the arguments of Publish.
type PublishOptions struct {
	Message    string
	Branch     string // to publish on and stay on, made if needed; empty for the workspace's
	AllowEmpty bool
}

// Publication is the result of Publish.
type Publication struct {
	Commit  string   `json:"commit"`
	Parent  string   `json:"parent"`
	Branch  string   `json:"branch"`
	Secrets []string `json:"secrets"` // left out
	GitState
}

// Publish commits the workspace's state, if its base is still the branch's
// head, and makes the commit its base. It changes none of the workspace's files.
func (p *Project) Publish(ctx context.Context, o PublishOptions) (Publication, error) {
	if strings.TrimSpace(o.Message) == "" || len(o.Message) > maxMessageBytes || !utf8.ValidString(o.Message) {
		return Publication{}, errcode.New(errcode.Usage, "a commit needs a message of at most 64 KiB of UTF-8; give one with -m")
	}
	s, err := p.enterHere()
	if err != nil {
		return Publication{}, err
	}
	defer s.close()
	branch := cmp.Or(o.Branch, s.base.Branch)
	if _, err := p.checkPublishable(s, branch); err != nil {
		return Publication{}, err
	}
	began, source := fileClock(), gitStateOf(ctx, s.record)
	before, now, err := p.scanWhole(ctx, s)
	if err != nil {
		return Publication{}, err
	}
	secrets := p.noteSecrets(now)
	if differs, err := snapshot.Differs(before, now); err != nil {
		return Publication{}, err
	} else if !differs && !o.AllowEmpty && !p.isNewSource(source, s.base.Commit) {
		return Publication{}, errcode.New(NothingToPublish, "nothing has changed since @%s; --allow-empty publishes all the same", s.base.Commit)
	}
	saved, err := s.save(ctx, before, now, began)
	if err != nil {
		return Publication{}, err
	}
	if unfinished := leftOut(now, snapshot.Unfinished); len(unfinished) > 0 {
		p.notice("left out, since they were still being written: %s", ui.List(unfinished, 5))
	}
	if names := leftOut(now, snapshot.Lookalike); len(names) > 0 {
		p.notice("left out, since some file systems take such names for Git's or vrift's own: %s; rename or exclude them", ui.List(names, 5))
	}
	if err := fault.At("publish.stored"); err != nil {
		return Publication{}, err
	}
	commit, err := p.commit(s, branch, o.Message, saved, source)
	if err != nil {
		return Publication{}, err
	}
	if err := p.setBase(s.Root, base{Branch: branch, Commit: commit, State: saved}); err != nil {
		return Publication{}, fmt.Errorf("published @%s, but could not note that in the workspace: %w; run `vrift rebase %s`", commit, err, branch)
	}
	return Publication{commitRef(commit), commitRef(s.base.Commit), branch, secrets, source}, nil
}

// checkPublishable also returns the branch's head, or "" for a new branch.
func (p *Project) checkPublishable(s *session, branch string) (catalog.CommitID, error) {
	head, err := p.head(branch)
	switch {
	case err != nil:
		return "", err
	case head == "":
		return "", p.checkNewBranch(branch)
	}
	err = p.checkUnprotected(branch, "publish on another with `vrift publish --branch NAME`")
	if err != nil || head == s.base.Commit || head == catalog.Root {
		return head, err
	}
	return head, p.behind(s, branch)
}

func (p *Project) behind(s *session, branch string) error {
	command := "vrift rebase"
	if branch != s.base.Branch {
		command += " " + branch
	}
	if head, _ := p.head(branch); head != "" && p.lacks(head, s.base.Commit) {
		return errcode.New(RebaseRequired, "the branch %s lacks this workspace's base @%s; publish on another, or run `%s`, "+
			"which takes along only what is unpublished", branch, s.base.Commit, command)
	}
	return errcode.New(RebaseRequired,
		"the branch %s has moved on from @%s; your changes are intact: run `%s`, then publish again", branch, s.base.Commit, command)
}

// startBranch sets a new or empty branch to the commit at. If another process
// gets there first, the head that it leaves decides.
func (p *Project) startBranch(name string, head, at catalog.CommitID) (err error) {
	if head == "" {
		_, err = p.db.CreateBranch(name, at)
	} else if head == catalog.Root && at != head {
		err = p.db.MoveBranch(name, head, at)
	}
	if errors.As(err, new(*catalog.NameCollisionError)) || errors.Is(err, catalog.ErrHeadMoved) {
		return nil
	}
	return err
}

// commit is the compare-and-swap of the branch's head.
func (p *Project) commit(s *session, branch, message string, saved builtState, source GitState) (catalog.CommitID, error) {
	// Runs that ended before this commit are recorded before it.
	recordErr := p.book.ImportSpool()
	head, err := p.checkPublishable(s, branch) // storing may have taken long
	if err == nil {
		err = p.startBranch(branch, head, s.base.Commit)
	}
	if err != nil {
		return "", err
	}
	c := published{formatVersion, branch, userName(os.Geteuid()), describe(s.record), saved, source}
	body, err := json.Marshal(c)
	if err != nil {
		return "", err
	}
	commit, err := p.db.Commit(
		catalog.Declaration{Chunks: []catalog.ChunkDeclaration{{ID: stateChunk, Body: body}}, Message: message},
		catalog.CommitOptions{Branch: branch, Parent: s.base.Commit, DispatchID: s.record.ID})
	if errors.Is(err, catalog.ErrHeadMoved) {
		return "", p.behind(s, branch)
	} else if err != nil {
		return "", err
	}
	p.pin(p.source.Path, saved)
	recordErr = errors.Join(recordErr, p.record(wholeCommit{ID: commit.ID, Time: commit.Timestamp, Message: message, Content: c}))
	if recordErr != nil {
		p.notice("warning: `vrift query` may miss this commit or the latest runs: %v", recordErr)
	}
	return commit.ID, p.db.Sync()
}
