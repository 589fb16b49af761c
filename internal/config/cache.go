package config

// Cache is the [cache] section. A variable's name may end in "*", which
// matches any rest.
type Cache struct {
	// Programs are cached as if each were named by --cache.
	Programs []string `toml:"programs"`
	// IgnoreEnv adds to the variables that are left out of the key.
	IgnoreEnv []string `toml:"ignore_env"`
	// KeepEnv names variables that stay in the key whatever the other lists say.
	KeepEnv []string `toml:"keep_env"`
}
