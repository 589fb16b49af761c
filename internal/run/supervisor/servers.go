package supervisor

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/proc"
	"github.com/vrift/vrift/internal/vfs/liverun"
	"github.com/vrift/vrift/internal/vfs/ops"
)

// Under --stable, a build server takes a client's /vrift-workspace for its own, and
// would read and write its own checkout. So a client cannot connect to a server
// that is part of such a run in another workspace. Most then start their own.

// announce shows the run in its workspace and, under --stable, in its home.
func (s *session) announce() (leave func()) {
	inWorkspace := liverun.Announce(s.spec.Root)
	if !s.spec.Stable {
		return inWorkspace
	}
	inHome := liverun.Announce(s.spec.Home.Dir)
	return func() { inHome(); inWorkspace() }
}

// callsForeignServer reports whether a connect call leads to such a server, and
// tells the user if so.
func (t *trap) callsForeignServer() bool {
	ours := liverun.Holders(t.s.spec.Root)
	others := slices.DeleteFunc(liverun.Holders(t.s.spec.Home.Dir), func(pid int) bool { return slices.Contains(ours, pid) })
	if len(others) == 0 {
		return false
	}
	address := make([]byte, min(uint32(t.Args[2]), unix.SizeofSockaddrAny))
	t.read(1, address)
	sockets := listeningAt(t.TID(), address)
	if len(sockets) == 0 {
		return false
	}
	nested := self.Descendants() // those of an outer run include this run's own
	for _, supervisor := range others {
		for _, server := range proc.TID(supervisor).Descendants() {
			if !slices.Contains(nested, server) && holdsAny(server, sockets) {
				t.s.note(fmt.Sprintf("refused a connection to %s (process %d), for which /vrift-workspace is another checkout; "+
					"stop that server, or do without --stable", server.Name(), server))
				return true
			}
		}
	}
	return false
}

func holdsAny(process proc.TID, sockets []string) bool {
	return slices.ContainsFunc(process.Descriptors(), func(fd int) bool {
		link, _ := os.Readlink(ops.Link(int(process), fd))
		return slices.Contains(sockets, link)
	})
}

// listeningAt returns the sockets that a client reaches at an address on this
// machine, as /proc names them. proc_net(5) describes the tables.
func listeningAt(client int, address []byte) (sockets []string) {
	search := func(table string, inode int, matches func(line string, fields []string) bool) {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", client, table))
		for line := range strings.Lines(string(text)) {
			if fields := strings.Fields(line); len(fields) > inode && matches(line, fields) {
				sockets = append(sockets, "socket:["+fields[inode]+"]")
			}
		}
	}
	if name := unixName(address); name != "" {
		search("unix", 6, func(line string, _ []string) bool { return strings.HasSuffix(line, " "+name+"\n") })
	} else if port := loopbackPort(address); port != 0 {
		const listening = "0A"
		for _, table := range []string{"tcp", "tcp6"} {
			search(table, 9, func(_ string, fields []string) bool {
				return fields[3] == listening && strings.HasSuffix(fields[1], fmt.Sprintf(":%04X", port))
			})
		}
	}
	return sockets
}

// unixName returns the absolute path or the abstract name in an address, or "".
func unixName(address []byte) string {
	switch {
	case len(address) < 3 || binary.NativeEndian.Uint16(address) != unix.AF_UNIX:
	case address[2] == 0:
		return strings.ReplaceAll(string(address[2:]), "\x00", "@")
	case address[2] == '/':
		return unix.ByteSliceToString(address[2:])
	}
	return ""
}

// loopbackPort returns the port in an Internet address of this machine, or 0.
func loopbackPort(address []byte) uint16 {
	var host netip.Addr
	switch {
	case len(address) >= 8 && binary.NativeEndian.Uint16(address) == unix.AF_INET:
		host, _ = netip.AddrFromSlice(address[4:8])
	case len(address) >= 24 && binary.NativeEndian.Uint16(address) == unix.AF_INET6:
		host, _ = netip.AddrFromSlice(address[8:24])
	}
	if host = host.Unmap(); !host.IsLoopback() && !host.IsUnspecified() {
		return 0
	}
	return binary.BigEndian.Uint16(address[2:])
}
