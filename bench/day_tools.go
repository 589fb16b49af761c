package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// choice narrows the suite day. An empty list means the default.
type choice struct{ projects, tools []string }

func (c choice) validate() error {
	for _, name := range c.projects {
		if dayProjects[name] == nil {
			return fmt.Errorf("%q is no project; PROJECTS must be among: %s", name, strings.Join(dayProjectNames(), ", "))
		}
	}
	for _, name := range c.tools {
		if !slices.Contains(toolNames(), name) {
			return fmt.Errorf("%q is no contender; WITH must be among: %s", name, strings.Join(toolNames(), ", "))
		}
	}
	return nil
}

func (c choice) wants(key string) bool { return len(c.tools) == 0 || slices.Contains(c.tools, key) }

// tool is one way to run a project's commands.
type tool struct {
	key, name string // key is its word in WITH
	role      role
	// front returns an env command with the tool's variables, given an empty home.
	front   func(home string) []string
	wrapper []string // goes between that and each command of the project
	cargo   []string // takes the place of cargo, if set
	// These commands run at the start and the end of the day.
	start, stop []string
}

type role int

const (
	asPlain role = iota
	asOurs
	asPeer
	asFloor
)

const plainName, floorName = "plain", "the floor"

func toolNames() []string {
	names := []string{"vrift", "enabled", "stable", "mapped", "floor", "ccache"}
	for _, peer := range rustCaches() {
		names = append(names, peer.key())
	}
	return append(names, plainName)
}

func (r rustCache) key() string {
	key, _, _ := strings.Cut(r.crate, "@")
	return key
}

// tools returns the plain tool, and then the chosen ones that suit the project.
func (b *bench) tools(p *dayProject) []tool {
	all := []tool{{key: plainName, name: plainName, front: livingIn}, vriftTool("vrift", "vrift run"), enabledTool(b)}
	if p.usesCargo() {
		all = append(all, tool{key: "floor", name: floorName, role: asFloor, front: livingIn})
		for _, peer := range rustCaches() {
			all = append(all, tool{
				key: peer.key(), name: strings.Replace(peer.crate, "@", " ", 1), role: asPeer, cargo: peer.cargo, start: peer.start, stop: peer.stop,
				front: func(home string) []string { return peer.environment(b, home) },
			})
		}
	} else {
		all = append(all, vriftTool("stable", "vrift run --stable"), mappedTool(), tool{
			key: "ccache", name: "ccache with base_dir", role: asPeer,
			// With debug information, base_dir shares results only if hash_dir is off.
			front: func(home string) []string {
				return append(livingIn(home), "CCACHE_DIR="+home, "CCACHE_BASEDIR="+b.scratch, "CCACHE_NOHASHDIR=1",
					"CMAKE_C_COMPILER_LAUNCHER=ccache", "CMAKE_CXX_COMPILER_LAUNCHER=ccache")
			},
		})
	}
	return slices.DeleteFunc(all, func(t tool) bool { return t.role != asPlain && !b.choice.wants(t.key) })
}

func vriftTool(key, command string) tool {
	return tool{
		key: key, name: command, role: asOurs, wrapper: strings.Fields(command),
		front: func(home string) []string { return append(livingIn(home), "VRIFT_HOME="+home+"/vrift") },
		stop:  []string{"vrift", "daemon", "stop"},
	}
}

// mappedTool makes __FILE__ relative, as ccache's base_dir does.
func mappedTool() tool {
	t := vriftTool("mapped", "vrift run, -ffile-prefix-map")
	t.wrapper = []string{"sh", "-c", `CXXFLAGS="-ffile-prefix-map=$PWD=." exec vrift run "$@"`, "sh"}
	return t
}

// enabledTool has the PATH of a shell that starts after `vrift enable`.
func enabledTool(b *bench) tool {
	t := vriftTool("enabled", "")
	own := t.front
	t.name, t.front = "vrift, enabled", func(home string) []string {
		env := append(own(home), "ZDOTDIR="+home) // so that it edits none of the user's files
		var plan struct{ Dir string }
		check(json.Unmarshal([]byte(b.run(home, slices.Concat(env, []string{"vrift", "enable", "--yes", "--json"})...)), &plan))
		require(plan.Dir != "", "vrift enable named no directory of wrappers")
		return append(env, "PATH="+plan.Dir+":"+os.Getenv("PATH"))
	}
	return t
}

// floorVariables make every compilation in dir return at once, with the outputs
// that the same command has left in model.
func floorVariables(b *bench, model, dir string) []string {
	program := filepath.Join(b.dir(), "floor")
	b.run(b.repo, "cc", "-O2", "-static", "-o", program, "bench/testdata/floor.c")
	return []string{
		"FLOOR_MODEL=" + model, "FLOOR_ROOT=" + dir, "RUSTC_WRAPPER=" + program,
		"HOST_CC=" + program + " cc", "HOST_CXX=" + program + " c++", "CC_KNOWN_WRAPPER_CUSTOM=floor",
	}
}

// comparePassingThrough times a command that builds nothing, with and without the wrappers.
func comparePassingThrough(b *bench) {
	asking := func(name string, front []string) contender {
		return contender{name: name, run: func() { b.run(b.scratch, append(front, "make", "--version")...) }}
	}
	compareRounds("make --version", 50, []contender{
		asking(plainName, livingIn(b.dir())),
		asking("vrift, enabled", enabledTool(b).front(b.dir())).wanting(addsAtMost(2 * time.Millisecond)),
	})
}
