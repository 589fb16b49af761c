package cache

import (
	"errors"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/vfs/ledger"
)

// Bulk is what only the toolchain reads; see ledger.Unit. A replay binds it at once.
// A command that runs writes real files, which others may be reading when it ends.
// They give way to bindings when the build is over.

// unit is the bulk among an entry's outputs. Its paths are absolute.
type unit struct {
	witness, build, lock string
	written              int64 // the witness's time, if the files are real
	files                []ledger.File
}

// bulkState is the part of a Cache that deals with bulk.
type bulkState struct {
	sync.Mutex
	checked time.Time
	pending map[string]unit // real files that are to be bound, by witness
}

// relative returns a path in the workspace as the ledger has it.
func (c *Cache) relative(file string) (string, bool) {
	return strings.CutPrefix(file, c.visibleRoot+"/")
}

// beforeBuilder brings the bindings up to date for a program that goes by them.
func (c *Cache) beforeBuilder() {
	c.bindPending()
	c.checkBulk()
}

func (c *Cache) checkBulk() {
	// One start of a builder takes several execs: its proxy's, and its own.
	const moment = 30 * time.Millisecond
	c.bulk.Lock()
	defer c.bulk.Unlock()
	if c.opts.Ledger != nil && time.Since(c.bulk.checked) > moment {
		err := c.opts.Ledger.Check()
		if err == nil && !c.opts.Config.Binds() {
			err = c.opts.Ledger.Hydrate(c.visibleRoot, false, func(string) bool { return true })
		}
		if err != nil {
			c.note("warning: cannot check the bindings of built libraries: " + err.Error())
		}
		c.bulk.checked = time.Now()
	}
}

func (c *Cache) hasBulk() bool { return c.opts.Ledger != nil && len(c.opts.Ledger.Units()) > 0 }

// buildOfBulk returns the build directory of the bulk that args name, if any.
func (c *Cache) buildOfBulk(args []string) string {
	if c.opts.Ledger == nil {
		return ""
	}
	seen := map[string]bool{}
	for _, u := range c.opts.Ledger.Units() {
		if !seen[u.Build] && slices.ContainsFunc(args, func(arg string) bool { return strings.Contains(arg, u.Build+"/") }) {
			return path.Join(c.visibleRoot, u.Build)
		}
		seen[u.Build] = true
	}
	return ""
}

// hydrate makes real the bulk in the directories that args name, for a command that
// is not disguised. Unless it cannot see bindings, what has no fixed name may stay.
func (c *Cache) hydrate(args []string, seesBindings bool) {
	if c.opts.Ledger == nil {
		return
	}
	text := strings.Join(args, " ")
	if err := c.opts.Ledger.Hydrate(c.visibleRoot, seesBindings, func(rel string) bool { return strings.Contains(text, path.Dir(rel)) }); err != nil {
		c.note("warning: cannot make built libraries real: " + err.Error())
	}
}

// LinkBulk serves a hard link from a binding to a plain name; see ledger.Ledger.Link.
func (c *Cache) LinkBulk(from, to string) (linked bool, err error) {
	source, _ := c.opts.View.Look(from, false)
	dest, _ := c.opts.View.Look(to, false)
	from, _ = c.relative(source.Path)
	to, _ = c.relative(dest.Path)
	return c.opts.Ledger.Link(c.visibleRoot, from, to)
}

// bulkOf returns those of e's outputs that may be bindings. Real reports whether a
// real file was at a path before the command. Plain builds need those where they have
// made them, and could not see bindings.
func (j *job) bulkOf(e *entry.Entry, real func(file string) bool) (u unit) {
	if _, inside := j.relative(j.names.Build); !inside || j.tool.Bulk == nil || j.outer != nil || j.opts.Ledger == nil || !j.opts.Config.Binds() || e.Result.Status != 0 {
		return unit{}
	}
	var files []string
	for _, o := range e.Outputs {
		if _, below := fspath.Cut(o.Path, j.names.Build); below && o.IsFile() && o.Size > 0 {
			files = append(files, o.Path)
		}
	}
	bulk, witness := j.tool.Bulk(j.call, j.Parent, files)
	if dir, err := j.prober.Look(path.Dir(witness)); err != nil || dir.Virtual || len(bulk) == 0 {
		return unit{}
	}
	if !j.takePending(witness) && !j.wasPending && slices.ContainsFunc(bulk, real) || j.sharesBlocks() {
		return unit{}
	}
	u = unit{witness: witness, build: j.names.Build, lock: j.lock}
	for _, o := range e.Outputs {
		if slices.Contains(bulk, o.Path) && o.IsFile() {
			u.files = append(u.files, ledger.File{Path: o.Path, Digest: o.Digest, Size: o.Size, Perm: o.Mode & 0o7777})
		}
	}
	return u
}

func (u unit) has(file string) bool {
	return slices.ContainsFunc(u.files, func(f ledger.File) bool { return f.Path == file })
}

// dropOldBulk unbinds the earlier outputs of a command that is about to run. Later, it
// would see them vanish.
func (j *job) dropOldBulk() {
	if j.tool.Bulk == nil {
		return
	}
	for _, named := range j.tool.Outputs(j.call.Args) {
		if stem, ok := strings.CutSuffix(named, ".*"); ok {
			j.dropBulk(j.call.Abs(stem + ".d"))
		}
	}
}

// dropBulk unbinds the bulk of a witness that is going to be written again.
func (j *job) dropBulk(witness string) {
	if rel, inside := j.relative(witness); inside && j.tool.Bulk != nil && j.opts.Ledger != nil {
		j.wasPending = j.takePending(witness) || j.wasPending
		_ = j.opts.Ledger.Drop(rel) // or else the next check drops it
	}
}

// takePending forgets the real files of a witness, and reports whether there were any.
func (c *Cache) takePending(witness string) bool {
	c.bulk.Lock()
	defer c.bulk.Unlock()
	_, was := c.bulk.pending[witness]
	delete(c.bulk.pending, witness)
	return was
}

// canClone reports whether a copy from the store into the workspace takes no space.
func (c *Cache) canClone() bool {
	source, err := os.Open(c.opts.Store.Root() + "/VERSION")
	if err != nil {
		return false
	}
	defer source.Close()
	dest, err := os.OpenFile(c.opts.Root, os.O_WRONLY|unix.O_TMPFILE, 0o600)
	if err != nil {
		return false
	}
	defer dest.Close()
	return unix.IoctlFileClone(int(dest.Fd()), int(source.Fd())) == nil
}

// bind shows a unit's files by bindings, and removes any real ones.
func (c *Cache) bind(u unit) error {
	files := slices.Clone(u.files)
	for i := range files {
		files[i].Path, _ = c.relative(files[i].Path)
	}
	witness, _ := c.relative(u.witness)
	build, _ := c.relative(u.build)
	err := c.opts.Ledger.Bind(witness, build, files)
	for _, f := range files {
		if err == nil {
			err = unless(unix.Unlink(c.opts.Root+"/"+f.Path), unix.ENOENT)
		}
	}
	return err
}

// bindLater notes that a unit's real files are as the command has just left them.
func (c *Cache) bindLater(u unit) {
	if u.files == nil {
		return
	}
	witness, _ := c.opts.View.Look(u.witness, false)
	u.written = witness.Mtime
	for i, f := range u.files {
		info, _ := c.opts.View.Look(f.Path, false)
		u.files[i].Mtime = info.Mtime
	}
	c.bulk.Lock()
	defer c.bulk.Unlock()
	c.bulk.pending[u.witness] = u
}

// bindPending binds the real bulk of every build that is over. What it cannot bind
// stays real, which only costs space.
func (c *Cache) bindPending() {
	c.bulk.Lock()
	pending := maps.Clone(c.bulk.pending)
	c.bulk.Unlock()
	if len(pending) == 0 {
		return
	}
	defer c.opts.Store.Hold()()
	idle := map[string]bool{}
	for witness, u := range pending {
		if _, tried := idle[u.lock]; !tried {
			rel, _ := c.relative(u.lock)
			lock, err := os.OpenFile(c.opts.Root+"/"+rel, os.O_RDWR, 0)
			if idle[u.lock] = err == nil && unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil; err == nil {
				defer lock.Close()
			}
			if idle[u.lock] {
				c.awaitAllStored()
			}
		}
		if idle[u.lock] && c.takePending(witness) {
			if u = c.unchanged(u); u.files != nil {
				_ = c.bind(u)
			}
		}
	}
}

// unchanged returns the part of a unit that is still as its command left it, with
// the further names that its files have got beside them. A file with a name
// elsewhere has been handed to the user, and stays real.
func (c *Cache) unchanged(u unit) unit {
	files := u.files
	u.files = nil
	if witness, err := c.opts.View.Look(u.witness, false); err != nil || witness.Mtime != u.written {
		return u
	}
	for _, f := range files {
		info, err := c.opts.View.Look(f.Path, false)
		_, missing := os.Stat(c.opts.Store.Path(f.Digest))
		if errors.Join(err, missing, c.opts.Store.Retain([]cas.Digest{f.Digest}, nil)) != nil ||
			info.Virtual || info.Mtime != f.Mtime || info.Size != f.Size {
			continue
		}
		names := []ledger.File{f}
		if info.Nlink > 1 && f.Perm&0o100 != 0 {
			beside, _ := c.opts.View.List(path.Dir(f.Path))
			for _, n := range beside {
				other, err := c.opts.View.Look(path.Dir(f.Path)+"/"+n.Name, false)
				if err == nil && other.Ino == info.Ino && other.Path != f.Path {
					names = append(names, f)
					names[len(names)-1].Path = other.Path
				}
			}
		}
		if uint64(len(names)) == info.Nlink {
			u.files = append(u.files, names...)
		}
	}
	return u
}

// noteBaked records the outputs that a copy of the workspace must not take over.
func (j *job) noteBaked(files []string) {
	var records []ledger.Baked
	for _, file := range files {
		info, err := j.opts.View.Look(file, false)
		if rel, inside := j.relative(info.Path); inside && err == nil && info.Mode&unix.S_IFMT == unix.S_IFREG && !j.isRules(file) {
			records = append(records, ledger.Baked{Path: rel, Time: info.Mtime, Root: j.visibleRoot})
		}
	}
	if len(records) > 0 && j.opts.Ledger != nil && j.tool.Portable {
		if err := j.opts.Ledger.NoteBaked(records...); err != nil {
			j.note("warning: a fork may take over outputs that hold this path: " + err.Error())
		}
	}
}
