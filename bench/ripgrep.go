package main

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

const ripgrepVersion = "14.1.1"

// ripgrepLibraries are the crates that ripgrep's own repository holds, with the
// versions that its Cargo.lock names.
var ripgrepLibraries = map[string]string{
	"globset": "0.4.15", "grep": "0.3.2", "grep-cli": "0.1.11", "grep-matcher": "0.1.7",
	"grep-printer": "0.2.2", "grep-regex": "0.1.13", "grep-searcher": "0.1.14", "ignore": "0.4.23",
}

// ripgrepSource returns ripgrep as published: one crate, whose libraries come from the registry.
func ripgrepSource(b *bench) string {
	return b.fixture("ripgrep-"+ripgrepVersion, func(dir string) {
		b.run(dir, "cargo", "info", "--registry", "crates-io", "ripgrep@"+ripgrepVersion)
		copyCrate(b, "ripgrep-"+ripgrepVersion, dir)
	})
}

// ripgrepWorkspace returns ripgrep as its authors work on it: nine crates in one workspace.
func ripgrepWorkspace(b *bench) string {
	return b.fixture("ripgrep-workspace-"+ripgrepVersion, func(dir string) {
		b.run(dir, "cp", "-R", ripgrepSource(b)+"/.", ".")
		b.run(dir, "cargo", "fetch", "--locked")
		editManifest(dir, "crates/", func(manifest map[string]any) { manifest["workspace"] = map[string]any{} })
		for name, version := range ripgrepLibraries {
			library := filepath.Join(dir, "crates", name)
			copyCrate(b, name+"-"+version, library)
			// Cargo.lock does not fix the versions of what the libraries' own tests need.
			editManifest(library, "../", func(manifest map[string]any) { delete(manifest, "dev-dependencies") })
		}
		findProgramByVariable(filepath.Join(dir, "tests/util.rs"))
		b.run(dir, "cargo", "metadata", "--format-version", "1") // rewrites Cargo.lock
		members := strings.Count(b.run(dir, "cargo", "tree", "--frozen", "--workspace", "--depth", "0"), " (/")
		require(members == 1+len(ripgrepLibraries), "the ripgrep workspace has %d members", members)
	})
}

// findProgramByVariable has ripgrep's tests ask Cargo where the program is. They look
// above their own directory, which fails in the build layout of Cargo 1.100.
func findProgramByVariable(file string) {
	const guess = `self.root.join(format!("../rg{}", env::consts::EXE_SUFFIX))`
	before, after, found := strings.Cut(string(must(os.ReadFile(file))), guess)
	require(found, "%s has no %s", file, guess)
	check(os.WriteFile(file, []byte(before+`env::var_os("CARGO_BIN_EXE_rg").map_or(`+guess+", PathBuf::from)"+after), 0o644))
}

// copyCrate copies the sources of a crate that Cargo has unpacked to dir.
func copyCrate(b *bench, nameAndVersion, dir string) {
	home := cmp.Or(os.Getenv("CARGO_HOME"), filepath.Join(must(os.UserHomeDir()), ".cargo"))
	found := must(filepath.Glob(filepath.Join(home, "registry/src/*", nameAndVersion)))
	require(len(found) > 0, "Cargo has not unpacked %s in %s", nameAndVersion, home)
	b.run(b.scratch, "cp", "-R", found[0]+"/.", dir)
}

// editManifest makes the crate in dir find ripgrep's libraries by path, below prefix.
func editManifest(dir, prefix string, edit func(manifest map[string]any)) {
	file := filepath.Join(dir, "Cargo.toml")
	var manifest map[string]any
	check(toml.Unmarshal(must(os.ReadFile(file)), &manifest))
	dependencies, _ := manifest["dependencies"].(map[string]any)
	for name, dependency := range dependencies {
		if ripgrepLibraries[name] != "" {
			dependency.(map[string]any)["path"] = prefix + name
		}
	}
	if about, ok := manifest["package"].(map[string]any); ok {
		delete(about, "homepage") // Cargo warns of one that repeats the repository
	}
	edit(manifest)
	check(os.WriteFile(file, must(toml.Marshal(manifest)), 0o644))
}
