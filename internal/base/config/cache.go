package config

import "fmt"

// Cache is the [cache] section. A variable's name may end in "*", which
// matches any rest.
type Cache struct {
	// Programs are cached as if each were named by --cache.
	Programs []string `toml:"programs"`
	// IgnoreEnv adds to the variables that do not count for a program that may copy them all.
	IgnoreEnv []string `toml:"ignore_env"`
	// KeepEnv names variables that count for every program.
	KeepEnv []string `toml:"keep_env"`
	// Tests has test programs that passed replayed, as --cache-tests does.
	Tests bool `toml:"tests"`
	// Bind is false if libraries and build scripts are to be real files too.
	Bind Switch `toml:"bind"`
}

// Binds reports whether the toolchain's bulk may be shown by bindings.
func (c Cache) Binds() bool { return !c.Bind.Off }

// Switch is a setting that is true by default.
type Switch struct{ Off bool }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Switch) UnmarshalText(text []byte) error {
	if s.Off = string(text) == "false"; !s.Off && string(text) != "true" {
		return fmt.Errorf("want true or false, not %s", text)
	}
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (s Switch) MarshalText() ([]byte, error) { return fmt.Append(nil, !s.Off), nil }
