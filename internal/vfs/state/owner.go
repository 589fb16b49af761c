package state

import (
	"os"

	"github.com/vrift/vrift/manifest"
)

// owner is who owns the files that come from the store.
var owner = struct{ uid, gid uint32 }{uint32(os.Geteuid()), uint32(os.Getegid())}

// followChown gives this user the files of the volume's former owner, after `chown -R` of
// the workspace. That command reaches the real files, but not the records.
func (tx *Tx) followChown() {
	if tx.v.id.Uid != owner.uid {
		return
	}
	former := tx.Node(manifest.ID(Bound)) // no program can change its owner
	for id := manifest.ID(1); former.UID != owner.uid && tx.Holds(id); id++ {
		if n := tx.Node(id); n.Links > 0 && n.UID == former.UID {
			if n.UID = owner.uid; n.GID == former.GID {
				n.GID = tx.v.id.Gid
			}
			tx.Put(n.Inode)
		}
	}
}
