// Package fsck finds the objects that are damaged or missing, says whom that
// affects, and gets their bytes back where it can.
package fsck

import (
	"bytes"
	"context"
	"maps"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/admin/inventory"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/registry"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/inflight"
)

// Options are the arguments of Run.
type Options struct {
	Repair   bool
	Progress *ui.Meter
}

// Report is the result of Run.
type Report struct {
	Clean    bool            `json:"clean"` // nothing is wrong, or not any more
	Checked  inventory.Tally `json:"checked"`
	Problems []*Problem      `json:"problems"`
	// Errors says which workspaces could not be read, and why.
	Errors []string `json:"errors"`
	// Unreachable lists the workspaces that were not there to check.
	Unreachable []string `json:"unreachable"`
	Warnings    []string `json:"warnings,omitempty"`
}

// Problem is one object that is not as it should be.
type Problem struct {
	Object cas.Digest `json:"object"`
	State  string     `json:"state"` // "damaged" or "missing"
	// Paths holds the first hundred that are affected, and MorePaths counts the rest.
	Paths     []Path `json:"paths"`
	MorePaths int    `json:"more_paths,omitempty"`
	// Repair is empty if the problem remains.
	Repair Repair `json:"repair,omitempty"`

	size    int64 // a file's, or -1
	isTree  bool
	pinned  bool
	entries []inventory.Entry
}

// Path is a place where an object's content is wanted.
type Path struct {
	Workspace string `json:"workspace,omitempty"` // empty for an output of a cache entry
	// Path is below /vrift, relative to the workspace, or starts with @COMMIT or "(base)".
	Path string `json:"path"`
}

const maxPaths = 100

func (p *Problem) affects(path Path) {
	if slices.Contains(p.Paths, path) {
		return
	}
	if len(p.Paths) < maxPaths {
		p.Paths = append(p.Paths, path)
	} else {
		p.MorePaths++
	}
}

// Repair says how a problem was dealt with.
type Repair string

// The repairs.
const (
	FromCopy   Repair = "copy"    // restored from the same bytes elsewhere on this machine
	FromRemote Repair = "remote"  // fetched
	Dropped    Repair = "dropped" // no workspace needs it; its cache entries are evicted
)

type checker struct {
	Options
	home    home.Home
	store   *cas.Store
	objects *inventory.Objects
	report  Report

	damaged  map[cas.Digest]bool
	problems map[cas.Digest]*Problem

	// The fields below describe the latest pass over the store.
	workspaces []*inventory.Workspace
	sound      map[cas.Digest]bool // directories, with all below them
}

// Run checks the store of h and everything that refers to it. Builds may go on
// meanwhile; garbage collection waits.
func Run(ctx context.Context, h home.Home, o Options) (Report, error) {
	c := &checker{Options: o, home: h, damaged: map[cas.Digest]bool{}, problems: map[cas.Digest]*Problem{}}
	var err error
	if c.store, err = h.Store(); err != nil {
		return Report{}, err
	}
	registry.At(h.Dir).MakeRoom() // even reading a catalog takes some
	collector, err := inflight.Collect(c.store.Root())
	if err != nil {
		return Report{}, err
	}
	defer collector.Close()
	if c.objects, err = inventory.List(c.store); err != nil {
		return Report{}, err
	}
	c.verify()
	if err = c.trace(); err == nil && o.Repair && len(c.problems) > 0 {
		err = c.repair(ctx)
	}
	c.report.Checked, c.report.Clean = c.objects.Total, len(c.open()) == 0 && len(c.report.Errors) == 0
	c.report.Problems = slices.AppendSeq([]*Problem{}, maps.Values(c.problems))
	slices.SortFunc(c.report.Problems, func(a, b *Problem) int { return bytes.Compare(a.Object[:], b.Object[:]) })
	return c.report, err
}

// verify hashes every object.
func (c *checker) verify() {
	var mu sync.Mutex
	var g errgroup.Group
	g.SetLimit(max(runtime.GOMAXPROCS(0), 4))
	for o := range c.objects.All() {
		g.Go(func() error {
			if c.Progress.Add(o.Size); c.store.Verify(o.Digest) != nil {
				mu.Lock()
				defer mu.Unlock()
				c.damaged[o.Digest] = true
				c.problem(o.Digest)
			}
			return nil
		})
	}
	_ = g.Wait()
}

// intact reports whether an object is present and undamaged, even if it has come since the
// store was listed.
func (c *checker) intact(d cas.Digest) bool {
	return !c.damaged[d] && c.objects.Find(d) != nil || c.problems[d] != nil && c.problems[d].Repair != "" ||
		!c.damaged[d] && c.store.Verify(d) == nil
}

func (c *checker) problem(d cas.Digest) *Problem {
	if c.problems[d] == nil {
		c.problems[d] = &Problem{Object: d, State: "missing", Paths: []Path{}, size: -1}
		if c.damaged[d] {
			c.problems[d].State = "damaged"
		}
	}
	return c.problems[d]
}

// open returns the problems that remain.
func (c *checker) open() []*Problem {
	return slices.DeleteFunc(slices.Collect(maps.Values(c.problems)), func(p *Problem) bool { return p.Repair != "" })
}
