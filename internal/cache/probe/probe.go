// Package probe answers the questions that cache entries ask about files, the
// same way when they are recorded and when they are checked.
package probe

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sync/singleflight"
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// Prober looks at the files of one run. It is safe for concurrent use.
type Prober struct {
	*memory
	names portable.Names
	twins bool   // whether a delivered file counts as its stored twin
	salt  uint64 // of the digests that depend on those two
}

// memory is what the Probers of a run share.
type memory struct {
	View observe.View
	root string
	memo memo

	hashing      singleflight.Group
	anticipating sync.WaitGroup
	mu           sync.Mutex
	known        map[identity]cas.Digest
}

// New returns a Prober for the workspace at root, which remembers digests in
// the directory dir.
func New(view observe.View, root, dir string) *Prober {
	return &Prober{memory: &memory{
		View:  view,
		root:  strings.TrimSuffix(root, "/"),
		memo:  openMemo(filepath.Join(dir, "digests")),
		known: map[identity]cas.Digest{},
	}}
}

// In returns the Prober for a command whose paths have fixed names. With twins, it
// reads the stored twins of delivered files.
func (p *Prober) In(names portable.Names, twins bool) *Prober {
	return &Prober{p.memory, names, twins, saltOf(fmt.Sprintln(names.Root, twins, names.Build))}
}

// Close releases the Prober's file.
func (p *Prober) Close() {
	p.anticipating.Wait()
	p.memo.close()
}

// Look is lstat with readlink, for a path whose directory is known to be
// canonical. Outside the workspace, where most inputs are, nothing can then be
// virtual, and one system call gives the answer.
func (p *Prober) Look(path string) (observe.Info, error) {
	if strings.HasPrefix(path, "/vrift") || strings.HasPrefix(path, p.root) {
		return p.View.Look(path, false)
	}
	var st unix.Stat_t
	if err := unix.Lstat(path, &st); err != nil {
		return observe.Info{Path: path}, err
	}
	info := observe.InfoOf(path, &st)
	if st.Mode&unix.S_IFMT != unix.S_IFLNK {
		return info, nil
	}
	var buf [unix.PathMax]byte
	n, err := unix.Readlink(path, buf[:])
	info.Target = string(buf[:max(n, 0)])
	return info, err
}

// Errno returns the error that a process would see in place of err.
func Errno(err error) syscall.Errno {
	if err == nil {
		return 0
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return unix.EIO
}

// Describe returns the answer that the result of a Look gives, but for the
// digest.
func Describe(info observe.Info, errno syscall.Errno, facets entry.Facets) entry.Answer {
	if errno != 0 {
		return entry.Answer{Errno: errno}
	}
	a := entry.Answer{Mode: info.Mode & unix.S_IFMT, Target: info.Target}
	if facets&entry.Perm != 0 {
		a.Mode = info.Mode
	}
	if a.Mode&unix.S_IFMT == unix.S_IFREG {
		if facets&(entry.Size|entry.Content) != 0 {
			a.Size = info.Size
		}
		if facets&entry.Mtime != 0 {
			a.Mtime = info.Mtime
		}
	}
	return a
}

// Listing returns the digest of a directory's entries.
func Listing(names []observe.Name) cas.Digest {
	var text []byte
	for _, n := range names {
		text = append(wire.AppendString(text, n.Name), n.Type)
	}
	return cas.Sum(text)
}

// Check asks an input's question again. It returns today's answer, and whether
// that is as good as the recorded one.
func (p *Prober) Check(in *entry.Input) (entry.Answer, bool) {
	info, err := p.Look(in.Path)
	now := Describe(info, Errno(err), in.Facets)
	if in.Facets&entry.Overwritten != 0 {
		replaceable := info.Mode&unix.S_IFMT == unix.S_IFREG && info.Mode&unix.S_IWUSR != 0 &&
			(in.Facets&entry.Perm == 0 || info.Nlink == 1 && info.Mode == in.Mode)
		return now, now.Errno == unix.ENOENT || err == nil && replaceable
	}
	if err != nil || in.Facets&entry.Content == 0 || now.Mode != in.Mode || now.Size != in.Size {
		return now, now == in.Answer
	}
	if info.Mode&unix.S_IFMT == unix.S_IFDIR {
		var names []observe.Name
		if names, err = p.View.List(in.Path); err == nil {
			now.Digest = Listing(names)
		}
	} else {
		now.Digest, err = p.Digest(info)
	}
	return now, now == in.Answer && (err == nil || errors.Is(err, unix.EACCES))
}
