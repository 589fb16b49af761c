package main

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// These suites build each peer from crates.io once, which takes half an hour on two cores.
func init() {
	registerOptional("cargo-peers", func(b *bench) { fortyCrates(b).comparePeers() })
	registerOptional("ripgrep-peers", func(b *bench) { ripgrep(b).comparePeers() })
	registerOptional("large-peers", func(b *bench) { largeProject(b).comparePeers() })
}

// rustCache is a peer, set up as its own documentation says.
type rustCache struct {
	name, crate string   // the crate has its version
	install     []string // flags for cargo install
	settings    []string
	cargo       []string // takes the place of cargo
	clean       []string // takes the place of cargo clean
	start, stop []string
}

func rustCaches() []rustCache {
	return []rustCache{{
		name: "sccache", crate: "sccache@0.19.0", install: []string{"--locked", "--no-default-features"}, // which are remotes
		settings: []string{"RUSTC_WRAPPER=sccache", "SCCACHE_IDLE_TIMEOUT=0", fmt.Sprint("SCCACHE_SERVER_PORT=", freePort())},
		start:    []string{"sccache", "--start-server"}, stop: []string{"sccache", "--stop-server"},
	}, {
		name: "kache", crate: "kache@2.0.0",
		// What `kache init` writes to Cargo's configuration, and what its shim runs.
		settings: []string{"RUSTC_WRAPPER=kache", "HOST_CC=kache cc", "HOST_CXX=kache c++", "CC_KNOWN_WRAPPER_CUSTOM=kache", "KACHE_LOCAL_ONLY=1"},
		cargo:    []string{"kache", "cargo", "--"},
		start:    []string{"kache", "daemon", "start"}, stop: []string{"kache", "daemon", "stop"},
	}, {
		name: "mr-boxington", crate: "mbx@1.29.1", install: []string{"--locked"},
		cargo: []string{"mbx"}, clean: []string{"mbx", "clean"},
	}}
}

// environment returns the front of a command line that finds the peer, and
// gives it the directory home as its own.
func (r rustCache) environment(b *bench, home string) []string {
	installed := b.fixture(strings.Replace(r.crate, "@", "-", 1), func(dir string) {
		b.run(dir, slices.Concat([]string{"cargo", "install", "--root", "."}, r.install, []string{r.crate})...)
	})
	return slices.Concat(livingIn(home), []string{"PATH=" + installed + "/bin:" + os.Getenv("PATH")}, r.settings)
}

// livingIn returns the front of a command line that has another home, but the
// user's Rust toolchains and downloaded crates.
func livingIn(home string) []string {
	own := must(os.UserHomeDir())
	return []string{
		"env", "HOME=" + home, "XDG_CACHE_HOME=" + home + "/.cache", "XDG_CONFIG_HOME=" + home + "/.config", "XDG_DATA_HOME=" + home + "/.local/share",
		"CARGO_HOME=" + cmp.Or(os.Getenv("CARGO_HOME"), filepath.Join(own, ".cargo")),
		"RUSTUP_HOME=" + cmp.Or(os.Getenv("RUSTUP_HOME"), filepath.Join(own, ".rustup")),
	}
}

// rival is a tool with a checkout that stays, and another for fresh clones.
type rival struct {
	name         string
	first, other *checkout
	clean        func()
}

func (p cargoProject) rival(name string, wrapper, program []string) rival {
	r := rival{name: name}
	r.first = &checkout{cargoProject: p, wrapper: wrapper, program: program}
	r.other = &checkout{cargoProject: p, wrapper: wrapper, program: program}
	r.clean = func() { r.first.cargo("clean") }
	return r
}

func (p cargoProject) comparePeers() {
	p.run(p.source, "cargo", "fetch", "--locked")
	var rivals []rival
	for _, peer := range rustCaches() {
		env := peer.environment(p.bench, p.dir())
		if peer.start != nil {
			p.run(p.scratch, slices.Concat(env, peer.start)...)
			defer p.run(p.scratch, slices.Concat(env, peer.stop)...)
		}
		_, version, _ := strings.Cut(peer.crate, "@")
		r := p.rival(peer.name+" "+version, env, peer.cargo)
		if peer.clean != nil {
			r.clean = func() { p.run(r.first.path, slices.Concat(env, peer.clean)...) }
		}
		rivals = append(rivals, r)
	}
	plain, ours := p.rival("plain", nil, nil), p.rival("vrift", []string{"vrift", "run"}, nil)
	rivals = append(rivals, ours)
	all := append([]rival{plain}, rivals...)
	turns := func(rivals []rival, turn func(r rival) contender) (contenders []contender) {
		for _, r := range rivals {
			contenders = append(contenders, turn(r))
		}
		return contenders
	}
	// The last contender is vrift, whose daemon must not work in the next one's turn.
	settled := func(contenders []contender, c *checkout) []contender {
		contenders[len(contenders)-1].check = func() { c.verify(); c.settle() }
		return contenders
	}
	warm := func(title string, c *checkout, turn func(r rival) contender) {
		contenders := settled(turns(rivals, turn), c)
		contenders[len(contenders)-1].against, contenders[len(contenders)-1].target = fastestOther, timesAsFast(3)
		p.compare(p.title+", "+title, contenders...)
	}

	compareRounds(p.title+", cold", 1, settled(turns(all, func(r rival) contender { return r.first.building(r.name, r.first.renew) }), ours.first))
	warm("after a clean", ours.first, func(r rival) contender { return r.first.building(r.name, r.clean) })
	warm("fresh clone", ours.other, func(r rival) contender { return r.other.building(r.name, r.other.renew) })
	// Some peers turn incremental compilation on once they have seen edits.
	for _, r := range slices.Repeat(all, 2) {
		r.first.edit()
		r.first.cargo("build")
	}
	ours.first.settle()
	p.compare(p.title+", one line edited",
		settled(turns(all, func(r rival) contender { return r.first.building(r.name, r.first.edit) }), ours.first)...)
}

func freePort() int {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port
}
