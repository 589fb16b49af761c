package tests

import (
	"strings"
	"testing"

	"github.com/vrift/vrift/tests/internal/sandbox"
)

func TestContainersWithOnePathKeepEachOthersObjects(t *testing.T) {
	s := sandbox.New(t)
	if out, err := s.Command("unshare", "-rm", "true").CombinedOutput(); err != nil {
		t.Skipf("needs a mount namespace: %v: %s", err, out)
	}
	s.Run("mkdir", "-p", "volumes/first", "volumes/second", "checkout")
	in := func(container, script string) string {
		return s.Run("unshare", "-rm", "sh", "-ec", "mount --bind volumes/"+container+" checkout; mount -t tmpfs none volumes; "+
			"cd checkout; trap 'vrift daemon stop' EXIT; "+script)
	}
	in("first", "vrift run sh -c 'echo precious >/vrift/f'; vrift sync")
	in("second", "vrift run sh -c 'echo other >/vrift/f'; vrift sync; vrift gc")
	if got := in("first", "vrift gc; vrift run cat /vrift/f"); !strings.Contains(got, "precious") {
		t.Errorf("the first container reads %q", got)
	}
	if got := in("second", "vrift run cat /vrift/f"); !strings.Contains(got, "other") {
		t.Errorf("the second container reads %q", got)
	}
}
