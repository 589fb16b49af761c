package differential

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// The reference is the real side. It is inspected before each step, to keep
// the step inside the two directories and clear of the documented differences.
type reference struct {
	*side
	slots    [processes]map[string]openFile
	mappings [processes]map[string]openFile
	// pinned holds every inode that a step has touched, so that the file
	// system never gives its number to another file.
	pinned map[uint64]int
	linked map[uint64]bool // may have, or have had, several names
	// renumbered holds the identities that the last step may have ended.
	renumbered []string
}

type openFile struct {
	fd    int
	inode uint64
	flags string
}

func (f openFile) writable() bool { return hasAny(f.flags, "O_WRONLY", "O_RDWR") }

func hasAny(text string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(p string) bool { return strings.Contains(text, p) })
}

func newReference(s *side) *reference {
	r := &reference{side: s, pinned: map[uint64]int{}, linked: map[uint64]bool{}}
	for i := range processes {
		r.slots[i], r.mappings[i] = map[string]openFile{}, map[string]openFile{}
	}
	return r
}

func (r *reference) stop() {
	r.side.stop()
	for _, fd := range r.pinned {
		unix.Close(fd)
	}
}

// procPath names what a process has in a slot, or its working directory.
func (r *reference) procPath(process int, slot string) string {
	pid := r.workers[process].pid
	if slot == "-" || slot == "cwd" {
		return fmt.Sprintf("/proc/%d/cwd", pid)
	}
	if f, ok := r.slots[process][slot]; ok {
		return fmt.Sprintf("/proc/%d/fd/%d", pid, f.fd)
	}
	return ""
}

// A node is a pinned file. The zero node is none.
type node struct {
	fd    int
	inode uint64
	kind  uint32
}

func (r *reference) open(dir int, name string, flags int) node {
	var st unix.Stat_t
	fd, err := unix.Openat(dir, name, unix.O_PATH|unix.O_CLOEXEC|flags, 0)
	if err != nil {
		return node{}
	}
	_ = unix.Fstat(fd, &st)
	inode := st.Ino ^ st.Dev<<48
	if known, ok := r.pinned[inode]; ok {
		unix.Close(fd)
		fd = known
	}
	r.pinned[inode] = fd
	return node{fd, inode, st.Mode & unix.S_IFMT}
}

func (r *reference) lookup(path string) node { return r.open(unix.AT_FDCWD, path, 0) }

// walk resolves path as the kernel does. It returns the last directory that it
// looked in, and what it found there.
func (r *reference) walk(dir node, path string, follow bool) (parent, found node) {
	parent, found = dir, dir
	for links := 0; path != "" && links <= 40; {
		if path[0] == '/' {
			found = r.lookup("/")
			parent, path = found, strings.TrimLeft(path, "/")
			continue
		}
		if found.kind != unix.S_IFDIR {
			return parent, node{}
		}
		name, rest, _ := strings.Cut(path, "/")
		parent, path = found, strings.TrimLeft(rest, "/")
		if found = r.open(parent.fd, name, unix.O_NOFOLLOW); found.kind == unix.S_IFLNK && (follow || path != "") {
			target := make([]byte, unix.PathMax)
			n, _ := unix.Readlinkat(found.fd, "", target)
			found, path = parent, string(target[:n])+"/"+path
			links++
		}
	}
	return parent, found
}

// rootOf returns the tree or the plain directory, whichever holds dir, or none.
func (r *reference) rootOf(dir node) node {
	tree, plain := r.lookup(r.tree), r.lookup(r.plain)
	for dir != tree && dir != plain && dir != (node{}) {
		parent := r.open(dir.fd, "..", 0)
		if parent == dir {
			return node{}
		}
		dir = parent
	}
	return dir
}

// A target is what an operand names.
type target struct {
	entry, root            node // a last symlink is not followed
	followed, followedRoot node
}

// inspect resolves an operand. It fails if the operand can lead outside.
func (r *reference) inspect(s step, o operand) (t target, inside bool) {
	dir, path := "cwd", ""
	if o.dir != 0 {
		dir = s.words[o.dir]
	}
	if o.path != 0 {
		path = unescape(r.expand(s.words[o.path]))
	}
	start := r.lookup(r.procPath(s.process, dir))
	if path == "" || path[0] != '/' && start.kind != unix.S_IFDIR {
		name, _ := os.Readlink(r.procPath(s.process, dir))
		root := r.lookup(r.tree)
		if strings.HasPrefix(name, r.plain) {
			root = r.lookup(r.plain)
		}
		return target{start, root, start, root}, true
	}
	for _, follow := range []bool{true, false} {
		parent, found := r.walk(start, path, follow)
		if found.kind == unix.S_IFDIR {
			parent = found
		}
		if t.root = r.rootOf(parent); t.root == (node{}) {
			return t, false
		}
		if t.entry = found; follow {
			t.followed, t.followedRoot = found, t.root
		}
	}
	return t, true
}

// admit returns the steps to take in place of s: none if s must be left out,
// and others before it if it needs them.
func (r *reference) admit(s step) []step {
	var targets []target
	r.renumbered = nil
	for _, o := range operands[s.name()] {
		t, inside := r.inspect(s, o)
		changesRoot := t.followed == t.followedRoot && slices.Contains([]string{"chmod", "lchmod", "fchmod", "rename", "rmdir"}, s.name())
		if !inside || changesRoot {
			return nil
		}
		targets = append(targets, t)
	}
	if len(targets) == 0 {
		return []step{s}
	}
	if s.name() == "rename" && targets[0].root != targets[1].root {
		return r.admitMove(s, targets[0])
	}
	line, file := s.String(), targets[0].followed
	blocks := slices.Contains([]string{"open", "put", "get"}, s.name()) && !hasAny(line, "O_NONBLOCK", "O_PATH")
	if file.kind == unix.S_IFIFO && blocks || r.differsByDesign(s, targets) {
		return nil
	}
	if file.kind == unix.S_IFREG && (s.name() == "truncate" || hasAny(line, "O_WRONLY", "O_RDWR", "O_TRUNC")) {
		return append(r.dropReaders(file.inode), s)
	}
	return []step{s}
}

// differsByDesign reports whether docs/limits.md lists what s would show.
func (r *reference) differsByDesign(s step, targets []target) bool {
	var st unix.Stat_t
	_ = unix.Fstat(targets[0].followed.fd, &st)
	unreadable := st.Mode&unix.S_IRUSR == 0
	if unreadable && slices.Contains([]string{"flock", "lock"}, s.name()) || strings.HasSuffix(s.name(), "xattr") && st.Nlink == 0 {
		return true
	}
	switch s.name() {
	case "link", "flink":
		r.linked[targets[0].entry.inode], r.linked[targets[0].followed.inode] = true, true
		return targets[0].root != targets[1].root || targets[0].followedRoot != targets[1].root
	case "read", "copy":
		if slices.ContainsFunc(targets, func(t target) bool { return t.entry.kind == unix.S_IFDIR }) {
			return true // the error depends on the offset that a listing left
		}
	case "realpath":
		return r.belowUnsearchable(s.process)
	case "fdpath":
		return r.linked[targets[0].entry.inode]
	}
	return false
}

// belowUnsearchable reports whether a directory above a process's own denies its owner the way.
func (r *reference) belowUnsearchable(process int) bool {
	dir, _ := os.Readlink(r.procPath(process, "cwd"))
	for ; len(dir) > 1; dir = filepath.Dir(dir) {
		if info, err := os.Stat(filepath.Dir(dir)); errors.Is(err, unix.EACCES) || err == nil && info.Mode()&unix.S_IXUSR == 0 {
			return true
		}
	}
	return false
}

// holds reports whether any process has such a file open or mapped.
func (r *reference) holds(such func(openFile) bool) bool {
	for _, files := range slices.Concat(r.slots[:], r.mappings[:]) {
		if slices.ContainsFunc(slices.Collect(maps.Values(files)), such) {
			return true
		}
	}
	return false
}

// admitMove lets a rename cross between plain and virtual only if nothing else
// refers to what it moves, since the files then become others.
func (r *reference) admitMove(s step, from target) []step {
	moved, shared := map[uint64]bool{}, false
	var collect func(n node)
	collect = func(n node) {
		var st unix.Stat_t
		_ = unix.Fstat(n.fd, &st)
		moved[n.inode], shared = true, shared || n.kind != unix.S_IFDIR && st.Nlink > 1
		r.renumbered = append(r.renumbered, fmt.Sprintf("id=%d:%d", st.Dev, st.Ino))
		if n.kind == unix.S_IFDIR {
			entries, _ := os.ReadDir(fmt.Sprint("/proc/self/fd/", n.fd))
			for _, e := range entries {
				collect(r.open(n.fd, e.Name(), unix.O_NOFOLLOW))
			}
		}
	}
	if from.entry != (node{}) {
		collect(from.entry)
	}
	for process := range processes {
		shared = shared || moved[r.lookup(r.procPath(process, "cwd")).inode]
	}
	if shared || r.holds(func(f openFile) bool { return moved[f.inode] }) || slices.Contains(s.words, "RENAME_EXCHANGE") {
		return nil
	}
	return []step{s}
}

// dropReaders closes the read-only views of a file that is about to change,
// since those of a promoted file keep the old bytes.
func (r *reference) dropReaders(inode uint64) (steps []step) {
	for process := range processes {
		for _, slot := range strings.Fields(choices["slot"]) {
			if f := r.slots[process][slot]; f.inode == inode && !f.writable() {
				steps = append(steps, newStep(process, "close "+slot))
			}
			if f := r.mappings[process][slot]; f.inode == inode && !f.writable() {
				steps = append(steps, newStep(process, "munmap "+slot))
			}
		}
	}
	return steps
}

// do takes a step and keeps track of the slots.
func (r *reference) do(s step) string {
	answer := r.side.do(s)
	number, ok := strings.CutPrefix(answer, "ok=")
	slots, mappings := r.slots[s.process], r.mappings[s.process]
	switch name := s.name(); {
	case name == "close":
		delete(slots, s.words[1])
	case name == "munmap", name == "mmap" && !ok:
		delete(mappings, s.words[1])
	case name == "mmap":
		mappings[s.words[1]] = slots[s.words[1]]
	case ok && (name == "open" || name == "reopen" || name == "dup"):
		f := openFile{flags: s.String()}
		if name == "dup" {
			f = slots[s.words[2]]
		}
		f.fd, _ = strconv.Atoi(number)
		slots[s.words[1]] = f
		f.inode = r.lookup(r.procPath(s.process, s.words[1])).inode
		slots[s.words[1]] = f
	}
	return answer
}
