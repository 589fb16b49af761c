package ops

import (
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/resolve"
	"github.com/vrift/vrift/manifest"
)

// strand adjusts the place of a stranded descriptor: one that was opened on a CAS object,
// whose file has since gone to the shadow and been removed. Calls on a removed shadow file
// go through the descriptor, and so would change the object. To this descriptor the file
// therefore stays promoted, with its old content.
func (p *Place) strand() {
	var st unix.Stat_t
	name, _ := os.Readlink(p.Link)
	dir, file := path.Split(strings.TrimSuffix(name, " (deleted)"))
	if unix.Stat(p.Link, &st) != nil || p.Node.Digest.UnmarshalText([]byte(path.Base(dir)+file)) != nil {
		*p = Place{Place: resolve.Place{Kind: resolve.Plain}, Link: p.Link, Object: p.Object}
		return
	}
	p.Node.Flags &^= manifest.Shadowed
	p.Node.Size, p.stranded = st.Size, true
}

// recordedStatus stands in for the real file that a stranded place cannot reach.
func (p *Place) recordedStatus() unix.Stat_t {
	n := &p.Node
	return unix.Stat_t{
		Mode: n.Mode, Uid: n.UID, Gid: n.GID, Size: n.Size,
		Atim: unix.NsecToTimespec(n.Atime), Mtim: unix.NsecToTimespec(n.Mtime), Ctim: unix.NsecToTimespec(n.Ctime),
	}
}
