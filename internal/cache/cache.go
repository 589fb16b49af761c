// Package cache replays commands that have run before with the same
// inputs.
//
// A command's key is what is known before it runs: program, arguments,
// directory and umask. Under the key are entries, each the record
// of one execution: the questions that its processes asked about files and
// variables, the answers, and what they wrote. An entry whose questions all get
// the same answers today is replayed. What was not fully observed is not stored.
package cache

import (
	"context"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/environ"
	"github.com/vrift/vrift/internal/cache/footprint"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/cache/probe"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/observe"
)

// Options configure the cache for one run.
type Options struct {
	Home   home.Home
	Store  *cas.Store
	View   observe.View
	Ledger *ledger.Ledger // nil if nothing is to be bound
	Root   string         // the workspace's real path
	Stable bool           // whether the processes see it at /vrift-workspace
	Config config.Cache
	Remote *remote.Client // nil if there is none; Close closes it

	Programs []string // cached on request: names, or paths relative to Dir
	Dir      string   // where the run started, as its processes see it; by default the root
	Verify   bool     // run every hit for real, and compare
	Disabled bool     // neither replay nor record

	Command []string // for the run's record
}

// Summary is a run in figures.
type Summary = runlog.Summary

const stableRoot = "/vrift-workspace"

// Cache is the process cache of one run. It implements observe.Cache.
type Cache struct {
	opts          Options
	visibleRoot   string
	requested     []string // names and absolute paths
	env           *environ.Policy
	awaited       sync.Map // the names of started programs that some tool is cached after
	replayedTests atomic.Int32
	bulk          bulkState
	switched      sync.Once   // see switchRoot
	sharesBlocks  func() bool // see canClone
	links         linked.Set
	hasBuilt      atomic.Bool // see NeedsDaemon
	claims        footprint.Claims
	shared        shared
	loader        atomic.Pointer[libraryTable] // as last read

	// open sets up what follows, so that a run without a cacheable command does not pay for it.
	open   func() bool
	index  *entry.Index
	prober *probe.Prober

	sharing sync.Mutex // held to replay a tool whose instances share files
	sharers int        // such tools that are running; guarded by sharing

	ending chan struct{} // closed once the run's command has exited

	mu      sync.Mutex
	run     *runlog.Run
	storing map[entry.Key]int // entries on their way to the disk
	stored  *sync.Cond
}

// New returns the cache for a run that starts now.
func New(opts Options) *Cache {
	c := &Cache{opts: opts, visibleRoot: opts.Root, run: runlog.Begin(opts.Command), storing: map[entry.Key]int{}}
	c.stored, c.ending = sync.NewCond(&c.mu), make(chan struct{})
	if c.links = linked.In(opts.Home.Dir); opts.Stable {
		c.visibleRoot = stableRoot
	}
	c.bulk.pending, c.sharesBlocks = map[string]unit{}, sync.OnceValue(c.canClone)
	c.checkBulk()
	if opts.Dir == "" {
		opts.Dir = c.visibleRoot
	}
	c.request(opts.Programs, opts.Dir)
	c.request(opts.Config.Programs, c.visibleRoot)

	var rejected []string
	c.env, rejected = environ.NewPolicy(opts.Config.IgnoreEnv, opts.Config.KeepEnv)
	if len(rejected) > 0 {
		c.note("cache.ignore_env: " + strings.Join(rejected, ", ") +
			" still counts; give names, prefixes such as NAME_*, or the preset @ci")
	}
	c.open = sync.OnceValue(func() bool {
		dir := entry.Dir(opts.Home.Dir)
		index, err := entry.OpenIndex(dir)
		if err != nil {
			c.note("nothing is cached: " + err.Error())
			return false
		}
		c.index, c.prober = index, probe.New(opts.View, opts.Root, dir)
		return true
	})
	return c
}

func absolute(dir, name string) string {
	if path.IsAbs(name) {
		return name
	}
	return dir + "/" + name
}

// Begin implements observe.Cache.
func (c *Cache) Begin(ctx context.Context, s observe.Start) (*observe.Result, observe.Recording) {
	if forwards := builtin.All.Forwards(s.Path); forwards || c.opts.Disabled || !c.open() {
		c.hydrate(c.expand(s.Args, s.Dir, 0), !forwards)
		return nil, nil
	}
	tool := c.identify(s.Path, s.Args, s.Env, s.Parent)
	if tool == nil || s.Outer != nil && !tool.Whole {
		return nil, nil
	}
	j := c.newJob(s, tool)
	if result := j.replayOrClaim(ctx); result != nil || ctx.Err() != nil {
		j.close()
		return result, nil
	}
	return nil, j.record()
}

// inBackground stores an entry while the build goes on.
func (c *Cache) inBackground(key entry.Key, store func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.storing[key]++
	go func() {
		store()
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.storing[key]--; c.storing[key] == 0 {
			delete(c.storing, key)
		}
		c.stored.Broadcast()
	}()
}

func (c *Cache) awaitStored(key entry.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.storing[key] > 0 {
		c.stored.Wait()
	}
}

func (c *Cache) awaitAllStored() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.storing) > 0 {
		c.stored.Wait()
	}
}

// maxNotes keeps a build that differs everywhere from flooding the terminal.
const maxNotes = 50

func (c *Cache) note(text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.run.Notes) < maxNotes && !slices.Contains(c.run.Notes, text) {
		c.run.Notes = append(c.run.Notes, text)
	}
}

// EndRun waits for the entries that are being stored, saves the run's record
// and returns its summary. Commands that outlive the run are still served.
func (c *Cache) EndRun(status int) Summary {
	close(c.ending)
	c.awaitAllStored()
	c.bindPending()
	c.noteReplayedTests()
	c.flushRemote(status)
	c.mu.Lock()
	defer c.mu.Unlock()
	run := c.run
	c.run = runlog.Begin(nil)
	run.Status, run.Seconds = status, time.Since(run.Started).Seconds()
	// The command may have removed the workspace, which is no error of the run's.
	_ = run.Save(c.opts.Root)
	run.AddToTotals(c.opts.Home.Dir)
	return run.Summary
}

// Close waits for the entries that are being stored, and releases the cache.
func (c *Cache) Close() {
	c.awaitAllStored()
	if c.opts.Remote != nil {
		c.opts.Remote.Close()
	}
	if c.prober != nil {
		c.prober.Close()
	}
}
