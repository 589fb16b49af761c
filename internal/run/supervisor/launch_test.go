package supervisor

import (
	"testing"

	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

func TestCommandsEnvironment(t *testing.T) {
	const shim, dir = "/new/" + home.Shim, "/as/the/run/sees/it"
	for _, c := range []struct {
		name, given, want string
		stable            bool
	}{
		{name: "LD_PRELOAD", want: shim},
		{name: "LD_PRELOAD", given: "a.so b.so:c.so", want: "a.so:b.so:c.so:" + shim},
		{name: "LD_PRELOAD", given: "/old/" + home.Shim + ":a.so", want: "a.so:" + shim},
		{name: "PWD", given: "/by/a/symlink", want: "/by/a/symlink"},
		{name: "PWD", given: "/by/a/symlink", want: dir, stable: true},
		{name: "PWD", given: resolve.StableRoot + "/of/an/outer/run", want: dir},
	} {
		var s session
		s.parts.shim, s.spec.Stable, s.spec.Env = shim, c.stable, []string{c.name + "=" + c.given}
		if got, _ := observe.Getenv(s.environment(dir), c.name); got != c.want {
			t.Errorf("%s=%s, stable %v: got %q, want %q", c.name, c.given, c.stable, got, c.want)
		}
	}
}
