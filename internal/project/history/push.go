package history

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/vrift/vrift/catalog"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
)

// PushOptions are the arguments of Push.
type PushOptions struct {
	Ref     string // by default the workspace's branch
	As      string // the remote's branch; by default that of Ref, and none for a commit
	Project string // by default named after Git's origin, or the source root
	// SingleWriter is the user's word that nobody else pushes this branch now.
	SingleWriter bool
	// Recheck asks for every object, as the server may have evicted some.
	Recheck bool
}

// Push sends commits to the remote, and moves its branch forwards.
func (p *Project) Push(ctx context.Context, o PushOptions) (Exchange, error) {
	b, err := p.baseOf(p.here)
	if err != nil {
		return Exchange{}, err
	}
	r, err := p.resolve(cmp.Or(o.Ref, b.Branch))
	switch {
	case err != nil:
		return Exchange{}, err
	case r.workspace != nil:
		return Exchange{}, errcode.New(InvalidRef, "a workspace cannot be pushed; publish it first")
	case r.commit == catalog.Root:
		return Exchange{}, errcode.New(errcode.NotFound, "nothing has been published on %s yet; run `vrift publish -m MESSAGE` first", cmp.Or(o.Ref, b.Branch))
	}
	lineage, err := p.lineage(r.commit, 0)
	if err != nil {
		return Exchange{}, err
	}
	x, err := p.newExchange(ctx, o.Project, "pushing")
	if err != nil {
		return Exchange{}, err
	}
	defer x.close()
	x.result.Head = commitRef(r.commit)
	if x.result.Branch = cmp.Or(o.As, r.branch); x.result.Branch == "" {
		err = x.sendCommits(ctx, lineage, o.Recheck)
	} else {
		err = x.pushBranch(ctx, lineage, o)
	}
	return x.result, err
}

func (x *exchange) pushBranch(ctx context.Context, lineage []catalog.CommitID, o PushOptions) error {
	name := x.result.Branch
	theirs, old, err := x.remoteHead(ctx, name)
	switch {
	case err != nil:
		return err
	case theirs != "" && !slices.Contains(lineage, theirs):
		return x.moved()
	case theirs != "":
		x.result.From = commitRef(theirs)
	}
	if theirs == lineage[0] {
		return x.sendCommits(ctx, lineage, o.Recheck)
	}
	err = x.client.CheckSwap(ctx)
	unguarded := errcode.Of(err) == remote.Unconditional
	if unguarded && !o.SingleWriter {
		return errcode.New(remote.Unconditional, "%w, so a push could overwrite another's. Push the commit alone with `vrift push %s`, "+
			"use an S3 remote, or add --single-writer if nobody else pushes %s", err, x.result.Head, name)
	} else if err != nil && !unguarded {
		return err
	}
	if err := x.sendCommits(ctx, lineage, o.Recheck); err != nil {
		return err
	}
	document, data := x.branchDocument(name), encode(sharedBranch{formatVersion, lineage[0]})
	if !unguarded {
		if err = x.client.Swap(ctx, document, old, data); errcode.Of(err) == remote.Moved {
			return x.moved()
		}
		return err
	}
	if now, err := x.client.Read(ctx, document); err != nil {
		return err
	} else if !bytes.Equal(now.Data, old.Data) {
		return x.moved()
	}
	return x.client.Write(ctx, document, data)
}

func (x *exchange) moved() error {
	return errcode.New(remote.Moved, "the remote's branch %s has commits that %s lacks, and was left as it is; run `vrift pull %[1]s`, or push --as another branch",
		x.result.Branch, x.result.Head)
}

// sendCommits sends those of a lineage that the remote lacks, the oldest first.
func (x *exchange) sendCommits(ctx context.Context, lineage []catalog.CommitID, recheck bool) error {
	var todo []wholeCommit
	present := map[catalog.CommitID]bool{}
	for _, id := range lineage[:len(lineage)-1] {
		c, err := x.loadWhole(id)
		if err != nil {
			return err
		}
		doc, err := x.client.Read(ctx, commitDocument(id))
		if err != nil && errcode.Of(err) != errcode.Damaged {
			return err
		}
		if present[id] = doc.Data != nil; present[id] && !recheck {
			// The remote's copy tells what it has: one that was pulled has lost its set-ID bits.
			var theirs wholeCommit
			if len(todo) > 0 && decode("", doc.Data, &theirs) == nil {
				x.assume(ctx, theirs.Content.State)
			}
			break
		}
		todo = append(todo, c)
	}
	for _, c := range slices.Backward(todo) {
		if err := x.move(ctx, c.Content.State, x.client.Send); err != nil {
			return err
		}
		if present[c.ID] {
			continue
		}
		if err := x.client.Write(ctx, commitDocument(c.ID), encode(c)); err != nil {
			return err
		}
		x.result.Commits++
	}
	return nil
}
