package main

import (
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
)

// This suite repeats cold builds for each peer, so it runs only when named.
func init() {
	registerOptional("peers", func(b *bench) {
		if installed("sccache") {
			compareSccache(b)
		}
		if installed("ccache") {
			compareCcache(b)
		}
	})
}

func installed(program string) bool {
	_, err := exec.LookPath(program)
	if err != nil {
		fmt.Printf("\n%s is left out: it is not on the PATH\n", program)
	}
	return err == nil
}

func compareSccache(b *bench) {
	p := fortyCrates(b)
	p.run(p.source, "cargo", "fetch", "--locked")
	settings := []string{"env", "SCCACHE_DIR=" + b.dir(), fmt.Sprint("SCCACHE_SERVER_PORT=", freePort()), "RUSTC_WRAPPER=sccache"}
	b.run(b.scratch, append(settings, "sccache", "--start-server")...)
	defer b.run(b.scratch, append(settings, "sccache", "--stop-server")...)

	plain := &checkout{cargoProject: p}
	sccache := &checkout{cargoProject: p, wrapper: settings}
	vrift := &checkout{cargoProject: p, wrapper: []string{"vrift", "run"}}
	for _, c := range []*checkout{sccache, vrift} {
		c.renew()
		c.cargo("build")
	}
	vrift.settle()
	ours := vrift.building("vrift", func() { vrift.cargo("clean") }).wanting(timesAsFast(3))
	ours.against = "sccache"
	b.compare(p.title+", after a clean, against "+firstLine(b.run(b.scratch, "sccache", "--version")),
		plain.building("plain", plain.renew),
		sccache.building("sccache", func() { sccache.cargo("clean") }),
		ours,
	)
}

func compareCcache(b *bench) {
	g := newGoogletest(b)
	ccache := []string{"env", "CCACHE_DIR=" + b.dir(), "CMAKE_C_COMPILER_LAUNCHER=ccache", "CMAKE_CXX_COMPILER_LAUNCHER=ccache"}
	// With debug information, base_dir shares results only if hash_dir is off.
	relocating := append(slices.Clone(ccache), "CCACHE_BASEDIR="+b.scratch, "CCACHE_NOHASHDIR=1")
	var contenders []contender
	for _, c := range []struct {
		name    string
		wrapper []string
		moves   bool
	}{
		{"ccache, same directory", ccache, false},
		{"vrift, same directory", []string{"vrift", "run"}, false},
		{"ccache, another directory", ccache, true},
		{"ccache with base_dir, another directory", relocating, true},
		{"vrift --stable, another directory", []string{"vrift", "run", "--stable"}, true},
	} {
		own := g
		own.renew()
		own.build(c.wrapper...)
		before := own.clean
		if c.moves {
			before = own.renew
		}
		contenders = append(contenders, own.building(c.name, before, c.wrapper...))
	}
	b.compare("googletest, warm, against "+firstLine(b.run(b.scratch, "ccache", "--version")),
		append([]contender{g.building("plain", g.renew)}, contenders...)...)
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}

func freePort() int {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port
}
