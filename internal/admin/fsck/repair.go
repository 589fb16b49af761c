package fsck

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
	"github.com/vrift/vrift/internal/store/scan"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/ledger"
	"github.com/vrift/vrift/internal/vfs/state"
)

// repair goes on for as long as a mended directory shows more that is missing.
func (c *checker) repair(ctx context.Context) error {
	if err := tree.Doubt(c.store, func(cas.Digest) bool { return false }); err != nil {
		return err
	}
	// Damage that a stat cannot see would be served, and keep the right bytes out.
	for d := range c.damaged {
		_ = os.Chtimes(c.store.Path(d), time.Time{}, time.Now())
	}
	client, err := remote.Connect(c.home)
	if err == nil {
		defer client.Close()
	} else if errcode.Of(err) != remote.NotConfigured {
		c.warn(err)
	}
	for tried := 0; tried < len(c.problems); {
		tried = len(c.problems)
		if err := c.restoreFiles(); err != nil {
			return err
		}
		c.restoreDirectories(ctx)
		if client != nil && !c.fetch(ctx, client) {
			client = nil
		}
		if err := c.trace(); err != nil {
			return err
		}
	}
	if len(c.open()) == 0 {
		return nil
	} else if err := errors.Join(c.dropBulk(), c.trace()); err != nil {
		return err
	}
	return c.dropUnneeded()
}

// dropBulk unbinds the bulk that remains damaged, which the next build makes again.
func (c *checker) dropBulk() (err error) {
	damaged := map[Path]bool{}
	for _, p := range c.open() {
		for _, affected := range p.Paths {
			damaged[affected] = true
		}
	}
	for _, w := range c.workspaces {
		err = errors.Join(err, c.withVolume(w, func(v *state.Volume) error {
			l := ledger.Of(v)
			err := l.Check()
			for _, u := range l.Units() {
				if slices.ContainsFunc(u.Files, func(rel string) bool { return damaged[Path{w.Path, rel}] }) {
					err = errors.Join(err, l.Drop(u.Witness))
				}
			}
			return err
		}))
	}
	return err
}

func (c *checker) warn(err error) { c.report.Warnings = append(c.report.Warnings, err.Error()) }

// restoreFiles looks in the workspaces, shadows included, for files of the sizes
// that are wanted.
func (c *checker) restoreFiles() error {
	wanted := map[int64][]*Problem{}
	for _, p := range c.open() {
		if p.size >= 0 {
			wanted[p.size] = append(wanted[p.size], p)
		}
	}
	batch := c.store.NewBatch()
	defer batch.Discard()
	var found []*Problem
	try := func(content io.ReaderAt, size int64) {
		d, _, _ := cas.SumFile(content)
		i := slices.IndexFunc(wanted[size], func(p *Problem) bool { return p.Object == d })
		if i >= 0 && batch.Receive(d, func(w io.Writer) error {
			_, err := io.Copy(w, io.NewSectionReader(content, 0, size))
			return err
		}) == nil {
			found = append(found, wanted[size][i])
			if wanted[size] = slices.Delete(wanted[size], i, i+1); len(wanted[size]) == 0 {
				delete(wanted, size)
			}
		}
	}
	try(io.NewSectionReader(nil, 0, 0), 0)
	for _, w := range c.workspaces {
		_ = filepath.WalkDir(w.Path, func(path string, e fs.DirEntry, err error) error {
			switch {
			case len(wanted) == 0:
				return fs.SkipAll
			case path == c.store.Root():
				return fs.SkipDir
			case err != nil || !e.Type().IsRegular():
				return nil
			}
			if info, err := e.Info(); err == nil && wanted[info.Size()] != nil {
				if f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0); err == nil {
					try(f, info.Size())
					_ = f.Close()
				}
			}
			return nil
		})
	}
	if err := batch.Commit(); err != nil {
		return err
	}
	for _, p := range found {
		p.Repair = FromCopy
	}
	return nil
}

// restoreDirectories stores again the directories that a volume has loaded, and
// the real ones that a binding of the same name may have been made from.
func (c *checker) restoreDirectories(ctx context.Context) {
	lost := slices.DeleteFunc(c.open(), func(p *Problem) bool { return !p.isTree })
	done := map[Path]bool{}
	for _, p := range lost {
		for _, affected := range p.Paths {
			for _, w := range c.workspaces {
				if c.store.Verify(p.Object) == nil {
					break
				}
				if w.Path == affected.Workspace && !done[Path{Workspace: w.Path}] {
					done[Path{Workspace: w.Path}] = true
					_ = c.withVolume(w, (*state.Volume).Rewrite)
				}
				if dir := (Path{w.Path, affected.Path}); isBinding(dir.Path) && !done[dir] {
					done[dir] = true
					_, _ = scan.Ingest(ctx, c.store, filepath.Join(w.Path, dir.Path), scan.IngestOptions{SkipSpecial: true})
				}
			}
		}
	}
	for _, p := range lost {
		if c.store.Verify(p.Object) == nil {
			p.Repair = FromCopy
		}
	}
}

func isBinding(shown string) bool { return filepath.IsLocal(shown) && shown != "." }

// fetch reports whether the remote is worth asking again.
func (c *checker) fetch(ctx context.Context, client *remote.Client) bool {
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(8)
	var mu sync.Mutex
	for _, p := range c.open() {
		if !p.pinned && len(p.entries) == 0 {
			continue
		}
		g.Go(func() error {
			err := client.Repair(ctx, p.Object)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				p.Repair = FromRemote
			} else if code := errcode.Of(err); code == errcode.Damaged {
				c.warn(err)
			} else if code != errcode.NotFound {
				return err
			}
			return nil
		})
	}
	err := g.Wait()
	if err != nil {
		c.warn(fmt.Errorf("nothing more was fetched from the remote: %w", err))
	}
	return err == nil
}

// dropUnneeded evicts the cache entries that remain damaged, and deletes what no
// workspace wants. The damaged bytes of the rest may be all there is, and stay.
func (c *checker) dropUnneeded() error {
	for _, p := range c.open() {
		for _, e := range p.entries {
			if err := e.Evict(); err != nil {
				return err
			}
		}
		// A build may have brought the right bytes meanwhile.
		if c.store.Verify(p.Object) == nil {
			p.Repair = FromCopy
		} else if !p.pinned {
			if err := os.RemoveAll(c.store.Path(p.Object)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			p.Repair = Dropped
		}
	}
	return nil
}
