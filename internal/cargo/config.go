package cargo

import (
	"path"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// configuration is what matters of Cargo's configuration.
type configuration struct {
	env            variables
	aliases        map[string][]string
	choseDirectory bool
}

type configFile struct {
	Include any            `toml:"include"`
	Build   map[string]any `toml:"build"`
	Alias   map[string]any `toml:"alias"`
}

// configuration reads the files that apply in dir, the nearest first.
func (fs files) configuration(dir string, env variables) *configuration {
	cfg := &configuration{env: env, aliases: map[string][]string{}}
	cargoHome, _ := env.get("CARGO_HOME")
	if home, _ := env.get("HOME"); cargoHome == "" {
		cargoHome = home + "/.cargo"
	}
	var dirs []string
	for d := range ancestors(dir) {
		dirs = append(dirs, path.Join(d, ".cargo"))
	}
	for _, d := range append(dirs, resolve(dir, cargoHome)) {
		if fs.exists(d) && !cfg.addFile(fs, d+"/config", 0) {
			cfg.addFile(fs, d+"/config.toml", 0)
		}
	}
	return cfg
}

func (cfg *configuration) addArgument(fs files, dir, arg string) {
	if !cfg.addFile(fs, resolve(dir, arg), 0) {
		cfg.add(fs, []byte(arg), dir, 0)
	}
}

func (cfg *configuration) addFile(fs files, file string, depth int) bool {
	text, ok := fs.read(file)
	if ok {
		cfg.add(fs, text, path.Dir(file), depth)
	}
	return ok
}

func (cfg *configuration) add(fs files, text []byte, dir string, depth int) {
	const maxIncludes = 8
	var file configFile
	if toml.Unmarshal(text, &file) != nil || depth > maxIncludes || file.Build["target-dir"] != nil || file.Build["build-dir"] != nil {
		cfg.choseDirectory = true // or might have
	}
	for name, value := range file.Alias {
		if _, nearer := cfg.aliases[name]; !nearer {
			cfg.aliases[name] = words(value)
		}
	}
	includes, isList := file.Include.([]any)
	if !isList {
		includes = []any{file.Include}
	}
	for _, include := range includes {
		if table, ok := include.(map[string]any); ok {
			include = table["path"]
		}
		if name, ok := include.(string); ok && !cfg.choseDirectory {
			cfg.addFile(fs, resolve(dir, name), depth+1)
		}
	}
}

// alias returns the expansion of a subcommand, or nil.
func (cfg *configuration) alias(name string) []string {
	if value, ok := cfg.env.get("CARGO_ALIAS_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))); ok {
		return strings.Fields(value)
	}
	if expansion := cfg.aliases[name]; expansion != nil {
		return expansion
	}
	if builtin, ok := builtinAliases[name]; ok {
		return []string{builtin}
	}
	return nil
}

func words(value any) (list []string) {
	if text, ok := value.(string); ok {
		return strings.Fields(text)
	}
	items, _ := value.([]any)
	for _, item := range items {
		text, _ := item.(string)
		list = append(list, text)
	}
	return list
}
