package proc

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// FlockHolders lists the processes that hold a flock on the file that st describes.
func FlockHolders(st *unix.Stat_t) (holders []TID) {
	locks, _ := os.ReadFile("/proc/locks")
	file := fmt.Sprintf("%02x:%02x:%d", unix.Major(st.Dev), unix.Minor(st.Dev), st.Ino)
	for line := range strings.Lines(string(locks)) {
		// 1: FLOCK ADVISORY WRITE pid major:minor:inode 0 EOF
		if f := strings.Fields(line); len(f) > 5 && f[1] == "FLOCK" && f[5] == file && number(f, 4, 10) > 0 {
			holders = append(holders, TID(number(f, 4, 10)))
		}
	}
	return holders
}

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// MountOf describes the mount that path is on, in terms that last through a
// restart: which directory of its file system is shown where, and an overlay's
// upper layer. Containers that each have a directory of their own at one path
// differ in this, though often not in the device.
func MountOf(path string) (mount string) {
	table, _ := os.ReadFile("/proc/self/mountinfo")
	longest := 0
	for line := range strings.Lines(string(table)) {
		fields := strings.Fields(line)
		if len(fields) < 5 {
			continue
		}
		point := strings.TrimSuffix(mountEscapes.Replace(fields[4]), "/") + "/"
		if len(point) >= longest && strings.HasPrefix(path+"/", point) {
			_, upper, _ := strings.Cut(fields[len(fields)-1], "upperdir=")
			upper, _, _ = strings.Cut(upper, ",")
			mount, longest = fields[3]+" "+fields[4]+" "+upper, len(point)
		}
	}
	return mount
}
