package differential

import (
	"slices"
	"strings"
)

// One argument in so many is drawn from invalid, in place of its usual choices.
const spoilOneIn = 16

// badPointers are the words that the interpreter turns into an address that
// holds no string.
const badPointers = "!null !unmapped !unended"

// badPaths are refused before any look-up: empty, and longer than PATH_MAX.
var badPaths = "% " + strings.Repeat("$L/", 16) + "a"

// invalid holds, for a kind of argument, values that are wrong, or so odd that
// nothing but the kernel can say. Slot 7 is never open.
var invalid = map[string]string{
	"fd":          "7",
	"target":      badPaths + " " + badPointers,
	"mode":        "0177777 06755 06644",
	"dirmode":     "-1 06755",
	"size":        "-1",
	"openflag":    "O_CREAT|O_DIRECTORY O_TMPFILE O_TMPFILE|O_CREAT 020000000 0x40000000 O_WRONLY|O_RDWR O_NOATIME O_PATH O_EXCL O_DIRECTORY",
	"howflag":     "0x10000000000 0x40000000 O_PATH O_TMPFILE O_CREAT|O_DIRECTORY",
	"howmode":     "0644 0x100000",
	"howsize":     "0 23 32 64 8192",
	"node":        "0 S_IFDIR 0120000 0170000",
	"follow":      "1 AT_SYMLINK_NOFOLLOW",
	"nofollow":    "1 0x2000 0x6000 AT_SYMLINK_FOLLOW",
	"mask":        "0x80000000",
	"renameflag":  "8 RENAME_NOREPLACE|RENAME_EXCHANGE",
	"permission":  "8 -1",
	"accessflag":  "1 AT_SYMLINK_FOLLOW",
	"buffer":      "0",
	"nanoseconds": "-1",
	"xattr":       "% user. user nospace.a trusted.a user.$L !null !unmapped",
	"xattrflag":   "4 XATTR_CREATE|XATTR_REPLACE",
	"flock":       "0 LOCK_SH|LOCK_EX",
	"lock":        "9",
}

// spoil returns an invalid argument of that kind for an operation, or "".
func (g *generator) spoil(operation, kind string) string {
	if g.IntN(spoilOneIn) != 0 {
		return ""
	}
	paths := badPaths
	// These read the path in the interpreter or in libc, and would crash on both sides.
	if !slices.Contains([]string{"listen", "connect", "realpath", "list"}, operation) {
		paths += " " + badPointers
	}
	switch kind {
	case "file", "dir", "any", "new":
		return g.pick("- - cwd 7") + " " + g.pick(paths+" a")
	case "=file", "=dir", "=any", "=new":
		return g.pick(paths)
	}
	if invalid[kind] == "" {
		return ""
	}
	return g.pick(invalid[kind])
}
