package scan

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fileio"
	"github.com/vrift/vrift/internal/base/parallel"
	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/store/tree"
)

// settleTime covers the coarsest time stamps in use. A file that changed more
// recently could change again within the same tick, unnoticed.
const settleTime = 2 * time.Second

// The reasons, beside fs.ErrPermission, for which a scan leaves a name out.
var (
	ErrUnfinished = errors.New("still being written")
	ErrSpecial    = errors.New("not a file, directory or symbolic link")
)

var errSkipped = errors.New("skipped")

// Scanner stores parts of one workspace. Its callbacks are called concurrently.
type Scanner struct {
	Index    *Index
	Root     string
	Store    *cas.Store
	Batch    *cas.Batch
	Pool     *parallel.Pool
	Progress *ui.Meter
	// Read, if set, sees the content of the smaller files that had to be read.
	Read func(d cas.Digest, content []byte)
	// Listed, if set, sees each new directory object, after all that is in it.
	Listed func(d cas.Digest, entries []tree.Entry)
	// LeftOut is told of every name that exists and is not in the tree.
	LeftOut func(rel string, reason error)
	// Skip, if set, leaves a name out before it is read.
	Skip func(rel string, isDir bool) bool
}

// Scan stages the directory or file rel in Batch and returns its entry, which
// has no Mode if it is gone or was left out.
func (s *Scanner) Scan(rel string) (tree.Entry, error) {
	n := s.Index.previous[rel]
	if n == nil || !s.stored(n) {
		n = &node{Entry: tree.Entry{Name: rel}}
	}
	run := scan{Scanner: s, settledBefore: time.Now().Add(-settleTime).UnixNano()}
	if _, err := run.visit(unix.AT_FDCWD, filepath.Join(s.Root, rel), "", n, 0); err != nil {
		return tree.Entry{}, err
	}
	s.Index.mu.Lock()
	defer s.Index.mu.Unlock()
	s.Index.scanned[rel] = n
	return n.Entry, nil
}

func (s *Scanner) stored(n *node) bool {
	if s.Batch == nil {
		return true // a listing relies on no object
	}
	return tree.Keep(s.Store, n.Entry)
}

type scan struct {
	*Scanner
	settledBefore int64
	ingest        *ingest // nil except in Ingest
}

// visit brings n up to date with name in dir, and reports whether its Entry
// changed. parent is the directory's path in the workspace.
func (s scan) visit(dir fileio.File, name, parent string, n *node, depth int) (bool, error) {
	before, stampBefore := n.Entry, n.stamp
	var st unix.Stat_t
	err := unix.Fstatat(int(dir), name, &st, unix.AT_SYMLINK_NOFOLLOW)
	if err == nil && s.Skip != nil && s.Skip(path.Join(parent, n.Name), st.Mode&unix.S_IFMT == unix.S_IFDIR) {
		err = errSkipped
	}
	if err == nil {
		// The stamp is taken before the content is read, so a change in between is seen next time.
		now, mode, same := stampOf(&st), fileio.Mode(&st), n.describes(&st)
		if same && !n.IsDir() {
			return false, nil
		}
		if n.Mode&unix.S_IFMT != mode&unix.S_IFMT {
			*n = node{Entry: tree.Entry{Name: n.Name}}
		}
		now.settled = now.ctime < s.settledBefore
		n.Mode, n.Mtime, n.stamp = mode, st.Mtim.Nano(), now
		switch {
		case n.IsDir():
			err = s.directory(dir, name, path.Join(parent, n.Name), n, same, depth)
		case n.IsRegular():
			err = s.file(dir, name, n)
		case n.IsSymlink():
			var target [unix.PathMax]byte
			var length int
			length, err = unix.Readlinkat(int(dir), name, target[:])
			n.Target = string(target[:max(length, 0)])
		default:
			err = ErrSpecial
		}
	}
	if err != nil {
		err = s.leaveOut(path.Join(parent, n.Name), n, err)
	}
	if n.Entry != before || n.stamp != stampBefore {
		s.Index.dirty.Store(true)
	}
	return n.Entry != before, err
}

// fatal is an error that leaving one name out does not get around.
type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

func (s scan) leaveOut(rel string, n *node, err error) error {
	switch {
	case errors.As(err, &fatal{}):
		return err
	case errors.Is(err, errSkipped):
	case s.ingest != nil:
		if err = s.ingest.refusal(rel, err); err != nil {
			return fatal{err}
		}
	case errors.Is(err, fs.ErrPermission), errors.Is(err, ErrUnfinished), errors.Is(err, ErrSpecial):
		s.LeftOut(rel, err)
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR), errors.Is(err, unix.ELOOP),
		errors.Is(err, unix.EISDIR), errors.Is(err, unix.EINVAL): // removed or replaced meanwhile
	default:
		return fatal{&fs.PathError{Op: "read", Path: filepath.Join(s.Root, rel), Err: err}}
	}
	*n = node{Entry: tree.Entry{Name: n.Name}}
	return nil
}

func (s scan) directory(parent fileio.File, name, rel string, n *node, sameNames bool, depth int) error {
	if err := tree.CheckDepth(s.Root, depth); err != nil {
		return fatal{err}
	}
	dir, err := fileio.Open(parent, name, unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	if !sameNames || s.Skip != nil || s.Batch == nil {
		n.expand()
	}
	var relisted bool
	if sameNames {
		defer dir.Close()
	} else {
		listing := os.NewFile(uintptr(dir), name)
		defer listing.Close()
		names, err := listing.Readdirnames(0)
		if err != nil {
			return err
		}
		relisted = n.relist(names) || n.Digest.IsZero()
	}
	changed, err := s.visitChildren(dir, rel, n, depth)
	if err == nil && (changed || relisted) && s.Batch != nil {
		entries := make([]tree.Entry, 0, len(n.children))
		for i := range n.children {
			if e := n.children[i].Entry; e.Mode != 0 {
				entries = append(entries, e)
			}
		}
		if n.Entry, err = tree.Write(s.Batch, n.Entry, entries); err == nil && s.Listed != nil {
			s.Listed(n.Digest, entries)
		}
	}
	if s.ingest != nil {
		n.children = nil // which only an index needs
	}
	if err != nil && !errors.As(err, &fatal{}) {
		return fatal{err}
	}
	return err
}

// relist gives n one child for each name, keeping those that it has, and
// reports whether any was lost or gained.
func (n *node) relist(names []string) bool {
	slices.Sort(names)
	if slices.EqualFunc(n.children, names, func(child node, name string) bool { return child.Name == name }) {
		return false
	}
	old := n.children
	n.children = make([]node, len(names))
	for i, name := range names {
		if at, found := slices.BinarySearchFunc(old, name, func(child node, name string) int {
			return strings.Compare(child.Name, name)
		}); found {
			n.children[i] = old[at]
		}
		n.children[i].Name = name
	}
	return true
}

const bufferSize = 1 << 20

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

func (s scan) file(dir fileio.File, name string, n *node) error {
	// O_NONBLOCK keeps a FIFO that replaced the file from hanging the open.
	f, err := fileio.Open(dir, name, unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if s.ingest != nil {
		if err := s.ingest.checkIdle(f); err != nil {
			return err
		}
	} else if n.unfinished = fileio.Unfinished(f, n.Mtime); n.unfinished {
		// This also keeps out of the index a file that is being changed through a
		// shared mapping, whose times move only once for each write-back.
		if n.stamp.settled = false; s.Batch != nil {
			return ErrUnfinished
		}
	}
	if s.Batch == nil {
		n.Digest, n.Size, err = cas.SumFile(f)
		s.Progress.Add(n.Size)
		return err
	}
	buffer := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	// Asking for one byte too many finds the end without a second call.
	length, readErr := unix.Pread(int(f), buffer[:min(n.stamp.size+1, bufferSize)], 0)
	switch {
	case readErr == nil && uint64(length) == n.stamp.size && length < bufferSize:
		n.Size = int64(length)
		if n.Digest, err = s.Batch.Add(buffer[:length]); s.Read != nil {
			s.Read(n.Digest, buffer[:length])
		}
	case readErr == nil || errors.Is(readErr, unix.EINTR):
		n.Digest, n.Size, err = s.Batch.AddFile(f)
	default:
		return readErr
	}
	s.Progress.Add(n.Size)
	if err != nil && s.ingest == nil { // Ingest fails on any error, and adds the path
		return fatal{err}
	}
	return err
}
