package relocate

import (
	"bytes"
	"path"
	"slices"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/tree"
)

// Cargo judges freshness by times and by paths relative to the package, so in a
// copy it finds everything fresh, even what has CARGO_MANIFEST_DIR compiled in.
// Rewriting its files would not help: a unit (one compilation, or one run of a
// build script) must be removed whole, and Cargo then rebuilds its dependents.
//
// A profile's directory, such as target/debug, keeps a unit's files as
//
//	.fingerprint/PACKAGE-HASH/   build/PACKAGE-HASH/
//	deps/[lib]CRATE-HASH[.EXT]   examples/[lib]CRATE-HASH[.EXT]
//
// where the outputs of a dynamic library have no hash.
const (
	cargoFingerprints = ".fingerprint"
	cargoIncremental  = "incremental" // rustc validates this by itself
)

var (
	cargoAreas = []string{cargoFingerprints, "build", "deps", "examples"}
	unitHash   = pattern(`^(.*)-([0-9a-f]{16})(\.|$)`)
	envDep     = pattern(`(?m)^# env-dep:.*`)
)

// unitOf returns what all files of the unit that owns name have in common.
func unitOf(name string) string {
	if match := unitHash().FindStringSubmatch(name); match != nil {
		return match[2]
	}
	stem, extension, _ := strings.Cut(name, ".")
	if extension == "d" {
		return stem
	}
	return strings.TrimPrefix(stem, "lib")
}

// cargoDir is what is wrong in one profile's directory, by unit.
type cargoDir struct {
	declared map[string]bool // Cargo's records show the old path as an input
	baked    map[string]bool // an artifact holds it
	young    map[string]bool // perhaps captured half built
}

type cargoFixer struct {
	move   Move
	store  *cas.Store
	draft  *tree.Draft
	report *Report
	dirs   map[string]*cargoDir
}

// locate finds the profile directory and the unit that name belongs to.
func (c *cargoFixer) locate(name string) (dir *cargoDir, area, unit string) {
	parts := strings.Split(name, "/")
	for i, part := range parts[:len(parts)-1] {
		if !slices.Contains(cargoAreas, part) {
			continue
		}
		profile := strings.Join(parts[:i], "/")
		if _, ok := c.draft.Get(path.Join(profile, cargoFingerprints)); !ok {
			continue
		}
		if c.dirs[profile] == nil {
			c.dirs[profile] = &cargoDir{map[string]bool{}, map[string]bool{}, map[string]bool{}}
		}
		return c.dirs[profile], part, unitOf(parts[i+1])
	}
	return nil, "", ""
}

func (c *cargoFixer) run(files, young []string) error {
	for _, name := range young {
		if dir, _, unit := c.locate(name); dir != nil {
			dir.young[unit] = true
		}
	}
	for _, name := range files {
		dir, area, unit := c.locate(name)
		e, _ := c.draft.Get(name)
		switch {
		case dir == nil || !e.IsRegular() || e.Name == "root-output" || e.Name == "stderr":
		case area == cargoFingerprints && strings.HasPrefix(e.Name, "output-"): // warnings to show again
		case strings.HasSuffix(name, ".d"):
			text, err := c.store.ReadAll(e.Digest)
			if err != nil {
				return unreadable(name, err)
			}
			if slices.ContainsFunc(envDep().FindAll(text, -1), c.move.Mentions) {
				dir.declared[unit] = true
			}
		case area == cargoFingerprints || area == "build":
			dir.declared[unit] = true
		default:
			dir.baked[unit] = true
		}
	}
	for profile, dir := range c.dirs {
		c.clean(profile, dir)
	}
	return nil
}

func (c *cargoFixer) clean(profile string, dir *cargoDir) {
	tests := map[string]bool{}
	packages := map[string]string{}
	for _, e := range c.draft.List(path.Join(profile, cargoFingerprints)) {
		if match := unitHash().FindStringSubmatch(e.Name); match != nil {
			unit := match[2]
			packages[unit] = match[1]
			tests[unit] = (dir.declared[unit] || dir.baked[unit]) && slices.ContainsFunc(
				c.draft.List(path.Join(profile, cargoFingerprints, e.Name)),
				func(f tree.Entry) bool { return strings.HasPrefix(f.Name, "test-") })
		}
	}
	tainted := map[string]bool{}
	var explained, unexplained bool
	for unit := range dir.declared {
		tainted[unit], explained = true, explained || !tests[unit]
	}
	for unit := range dir.baked {
		tainted[unit], unexplained = true, unexplained || !dir.declared[unit]
	}
	if unexplained && !explained {
		// A procedural macro looked at the path without telling the compiler, and
		// may have done so in any library of the workspace that this one inlines.
		for _, unit := range c.localUnits(profile) {
			tainted[unit] = true
		}
	}
	for unit := range tainted {
		name, ok := packages[unit]
		if !ok {
			name = unit
		}
		c.report.Crates = append(c.report.Crates, name)
		c.report.Relink = c.report.Relink || !tests[unit]
	}
	c.report.Relink = c.report.Relink || len(dir.young) > 0
	for _, area := range cargoAreas {
		for _, e := range c.draft.List(path.Join(profile, area)) {
			if unit := unitOf(e.Name); tainted[unit] || dir.young[unit] {
				c.draft.Delete(path.Join(profile, area, e.Name))
			}
		}
	}
}

// localUnits returns the workspace's own units: those whose dep-info file names
// their first source by a relative path.
func (c *cargoFixer) localUnits(profile string) (units []string) {
	for _, e := range c.draft.List(path.Join(profile, "deps")) {
		if strings.HasSuffix(e.Name, ".d") && e.IsRegular() {
			text, _ := c.store.ReadAll(e.Digest)
			if _, sources, _ := bytes.Cut(text, []byte(": ")); !bytes.HasPrefix(sources, []byte("/")) {
				units = append(units, unitOf(e.Name))
			}
		}
	}
	return units
}
