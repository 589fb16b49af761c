package cargo

import (
	"strings"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// driver takes any subcommand that it does not know, such as an alias, for a build.
var driver = &toolchain.Driver{
	Name: "cargo",
	Idle: strings.Fields("-V --version -h --help --list --explain"),
	IdleCommands: strings.Fields(`add clean config fetch fmt generate-lockfile help info init locate-project login logout metadata
		new owner pkgid read-manifest remove report rm search tree uninstall update vendor verify-project version yank`),
	Valued:       strings.Fields("-C -F -Z -p --color --config"),
	Directories:  []toolchain.Option{{Flag: "-C"}, {Flag: "--manifest-path"}, {Flag: "--path"}},
	ProjectFiles: []string{"Cargo.toml"},
}

// analyzer needs a wrapper of its own, because it starts rustup's Cargo without a look at PATH.
var analyzer = &toolchain.Driver{
	Name:         "rust-analyzer",
	Idle:         strings.Fields("-V --version -h --help"),
	ProjectFiles: driver.ProjectFiles,
}
