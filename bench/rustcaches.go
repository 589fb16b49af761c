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

// rustCache is a peer, set up as its own documentation says. It is built from crates.io on first use.
type rustCache struct {
	name, crate string   // the crate has its version
	install     []string // flags for cargo install
	settings    []string
	cargo       []string // takes the place of cargo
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
		cargo: []string{"mbx"},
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

func freePort() int {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port
}
