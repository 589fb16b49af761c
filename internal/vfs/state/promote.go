package state

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/filelock"
	"github.com/vrift/vrift/manifest"
)

// Promotion counts what Promote did with the files in the shadow.
type Promotion struct {
	Promoted int
	Waiting  int // in use, or changed too recently: try again later
	Kept     int // cannot be promoted as they are
}

const (
	roundFiles    = 4096 // share one flush of the store and one of the manifest
	syncEachLimit = 256  // directories; past it, one flush of the file system is cheaper
	lockFiles     = 16   // are handled each time the lock is taken, so that builds never wait long
)

var (
	errWaiting = errors.New("in use")
	errKept    = errors.New("not promotable")
)

// candidate is a shadow file on its way to the store.
type candidate struct {
	node   Node
	status unix.Stat_t
	file   *os.File
	digest cas.Digest
	left   []At // the names that it had in the shadow
	err    error
}

// Promote moves to the store the shadow files that nobody has open and that
// have not changed for minIdle, and makes the manifest durable.
//
// For each file: a lease proves it idle; a copy becomes a durable object; the
// manifest durably learns the digest; and under a second lease, if the file is
// still the same, it leaves the shadow. A crash anywhere leaves the shadow
// file, or a manifest that can do without it.
func (v *Volume) Promote(minIdle time.Duration) (Promotion, error) {
	turn, err := v.takeTurn()
	if err != nil {
		return Promotion{}, err
	}
	defer filelock.Close(turn)
	// A backlog can be very long, so only one round's candidates exist at a time.
	type identity struct {
		id         manifest.ID
		generation uint32
	}
	var backlog []identity
	err = v.Do(func(tx *Tx) error {
		backlog = nil
		for n := range tx.AllShadowed() {
			if LivesInShadow(n) {
				backlog = append(backlog, identity{n.ID, n.Generation})
			}
		}
		return nil
	})
	if err != nil {
		return Promotion{}, err
	}
	var p Promotion
	for round := range slices.Chunk(backlog, roundFiles) {
		files := make([]*candidate, len(round))
		for i, f := range round {
			files[i] = &candidate{node: Node{Inode: manifest.Inode{ID: f.id, Generation: f.generation}}}
		}
		if err := v.promote(files, minIdle); err != nil {
			return Promotion{}, err
		}
		p.count(files)
	}
	// Removing every file takes no more room in the journal than the hot cache has.
	if info, err := os.Stat(v.path(hotFile)); err == nil {
		v.journal.Reserve.Fill(info.Size())
	}
	return p, v.Checkpoint()
}

func (p *Promotion) count(files []*candidate) {
	for _, c := range files {
		switch {
		case c.err == nil:
			p.Promoted++
		case errors.Is(c.err, errWaiting):
			p.Waiting++
		case errors.Is(c.err, errKept):
			p.Kept++
		}
	}
}

func (v *Volume) promote(files []*candidate, minIdle time.Duration) error {
	batch := v.store.NewBatch()
	defer batch.Discard()
	pick := func(tx *Tx, c *candidate) error { return tx.pick(c, minIdle) }
	if v.hidesMappings() {
		// Look for mappings between picking and copying. One that starts later changes the
		// file's stamp, and one that ended earlier has done all its writing.
		if err := errors.Join(v.each(files, pick, nil), v.holdBackMapped(files)); err != nil {
			return err
		}
		pick = (*Tx).reopen
	}
	var g errgroup.Group
	g.SetLimit(min(runtime.GOMAXPROCS(0), 4))
	for few := range slices.Chunk(files, lockFiles) {
		g.Go(func() error {
			return v.each(few, pick,
				func(c *candidate) (err error) {
					c.digest, _, err = batch.AddFile(c.file)
					return err
				})
		})
	}
	if err := g.Wait(); err != nil {
		return err
	}
	files = slices.DeleteFunc(slices.Clone(files), func(c *candidate) bool { return c.err != nil })
	if len(files) == 0 {
		return nil
	}
	if err := batch.Commit(); err != nil {
		return err
	}
	if err := fault.At("promote.stored"); err != nil {
		return err
	}
	if err := v.each(files, (*Tx).noteDigest, nil); err != nil {
		return err
	}
	if err := v.Checkpoint(); err != nil {
		return err
	}
	if err := fault.At("promote.recorded"); err != nil {
		return err
	}
	if err := v.holdBackMapped(files); err != nil { // again, since a reader's mapping changes no stamp
		return err
	}
	if err := v.each(files, (*Tx).leaveShadow, nil); err != nil {
		return err
	}
	return v.flushRemovals(files)
}

// flushRemovals keeps a power cut from bringing back a shadow file. Its bytes may
// never have reached the disk, and yet it would hide the object.
func (v *Volume) flushRemovals(files []*candidate) error {
	dirs := map[string]bool{}
	for _, c := range files {
		for _, at := range c.left {
			if at.FD != int(v.dir.Fd()) || len(dirs) > syncEachLimit {
				return atomicfile.SyncFileSystem(v.path(""))
			}
			dirs[filepath.Dir(v.path(at.Path))] = true
		}
	}
	for dir := range dirs {
		if err := atomicfile.Sync(dir); err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, unix.ENOTDIR) {
			return atomicfile.SyncFileSystem(v.path(""))
		}
	}
	return nil
}

// each calls locked, with the volume's lock, on the files that are still candidates. Then
// it calls unlocked, without the lock, on those that passed.
func (v *Volume) each(files []*candidate, locked func(*Tx, *candidate) error, unlocked func(*candidate) error) error {
	for few := range slices.Chunk(files, lockFiles) {
		err := v.Do(func(tx *Tx) error {
			for _, c := range few {
				if c.close(); c.err == nil {
					c.err = locked(tx, c)
				}
			}
			return nil
		})
		for _, c := range few {
			if err == nil && c.err == nil && unlocked != nil {
				err = unlocked(c)
			}
			c.close()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *candidate) close() {
	if c.file != nil {
		_ = c.file.Close()
		c.file = nil
	}
}

// refresh rereads c's inode, and returns its real file's status.
func (tx *Tx) refresh(c *candidate) (Node, unix.Stat_t, error) {
	if !tx.Holds(c.node.ID) {
		return Node{}, unix.Stat_t{}, unix.ENOENT
	}
	n := tx.Node(c.node.ID)
	if n.Generation != c.node.Generation || n.Links == 0 || !LivesInShadow(n) {
		return n, unix.Stat_t{}, unix.ENOENT
	}
	st, err := tx.Shadow(n.ID).Lstat()
	if err == nil && st.Ino != n.ShadowIno {
		err = unix.ENOENT
	}
	return n, st, err
}

func (tx *Tx) pick(c *candidate, minIdle time.Duration) (err error) {
	if c.node, c.status, err = tx.refresh(c); err != nil {
		return err
	}
	if !tx.promotable(c.node, &c.status) {
		return errKept
	}
	if age := time.Since(time.Unix(c.status.Ctim.Unix())); age >= 0 && age < minIdle {
		return errWaiting
	}
	if err := tx.lease(c); err != nil {
		return err
	}
	// Keeping the lease while hashing would let a stopped daemon block writers.
	defer c.unlease()
	if err = unix.Fstat(int(c.file.Fd()), &c.status); err == nil && fileio.File(c.file.Fd()).Sparse(&c.status) {
		return errKept
	}
	return err
}

// promotable reports whether an object and a record can stand for the file.
func (tx *Tx) promotable(n Node, st *unix.Stat_t) bool {
	const latest = 1 << 33 // seconds that fit the manifest's nanoseconds
	if st.Mode&unix.S_IFMT != unix.S_IFREG || uint32(st.Nlink) != n.Links ||
		max(st.Mtim.Sec, -st.Mtim.Sec, st.Atim.Sec, -st.Atim.Sec) > latest {
		return false
	}
	var list [64]byte
	size, err := unix.Llistxattr(tx.Shadow(n.ID).String(), list[:])
	if err != nil {
		return errors.Is(err, unix.ENOTSUP)
	}
	return size == 0 || bytes.Equal(list[:size], []byte("security.selinux\x00"))
}

// unchanged checks that c's file is as it was when it was picked.
func (tx *Tx) unchanged(c *candidate) (Node, unix.Stat_t, error) {
	n, st, err := tx.refresh(c)
	was := &c.status
	if err == nil && (n.Stamp != c.node.Stamp || st.Ctim != was.Ctim || st.Mtim != was.Mtim || st.Size != was.Size ||
		st.Mode != was.Mode || st.Uid != was.Uid || st.Gid != was.Gid || !tx.promotable(n, &st)) {
		err = errWaiting
	}
	return n, st, err
}

func (tx *Tx) noteDigest(c *candidate) error {
	n, st, err := tx.unchanged(c)
	if err != nil {
		return err
	}
	record := withStatus(n.Inode, &st)
	if n.ShadowCtime == record.Ctime && n.Mtime == record.Mtime {
		record.Ctime, record.ShadowCtime = n.Ctime, n.ShadowCtime
	}
	record.Digest = c.digest
	record.Flags |= manifest.Hashed
	tx.Put(record)
	return nil
}

func (tx *Tx) leaveShadow(c *candidate) error {
	if _, _, err := tx.refresh(c); err != nil {
		return err
	}
	if err := tx.lease(c); err != nil {
		return err
	}
	defer c.unlease()
	n, _, err := tx.unchanged(c)
	if err != nil {
		return err
	}
	// A program outside any run may be opening the real file right now. It
	// then waits on the lease, so the file is only set aside at first.
	at, aside := tx.Shadow(n.ID), tx.temp()
	if err := unix.Renameat(at.FD, at.Path, aside.FD, aside.Path); err != nil {
		return errKept
	}
	if lease, _ := unix.FcntlInt(c.file.Fd(), unix.F_GETLEASE, 0); lease != unix.F_WRLCK || fault.At("promote.aside") != nil {
		return errors.Join(errWaiting, unix.Renameat(aside.FD, aside.Path, at.FD, at.Path))
	}
	for _, l := range tx.Names(n.ID)[1:] {
		other := tx.ShadowIn(l.Dir, l.Name)
		_ = unix.Unlinkat(other.FD, other.Path, 0)
		c.left = append(c.left, other)
	}
	c.left = append(c.left, at)
	_ = unix.Unlinkat(aside.FD, aside.Path, 0)
	_ = fault.At("promote.removed")
	n.Flags &^= manifest.Shadowed
	n.ShadowIno, n.ShadowCtime = 0, 0
	tx.Put(n.Inode)
	return nil
}
