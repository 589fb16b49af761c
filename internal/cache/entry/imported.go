package entry

import (
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
)

// An entry from an archive is as untrusted as a remote's, and only the command that it
// is for can tell whether it stays within bounds. Until then it is listed under a key
// of its own, where no release takes it for a local one.
func (k Key) imported() Key { return Key(cas.Sum(append(k[:], "imported"...))) }

// Import lists a stored entry of the key k as one that came from an archive.
func (x *Index) Import(k Key, entry cas.Digest) error {
	f, err := x.KeyFile(k.imported())
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Add(entry, cas.Digest{})
}

// Imported returns the entries that Import has listed for k, the newest first.
func (x *Index) Imported(k Key) []Slot {
	fd, err := unix.Open(x.path(k.imported()), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	f := KeyFile{fd}
	defer f.Close()
	return f.Slots()
}
