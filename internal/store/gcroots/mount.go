package gcroots

import (
	"os"
	"strings"
)

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// mountOf describes the mount that path is on, in terms that last through a
// restart: which directory of its file system is shown where, and an overlay's
// upper layer. Containers that each have a directory of their own at one path
// differ in this, though often not in the device.
func mountOf(path string) (mount string) {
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
