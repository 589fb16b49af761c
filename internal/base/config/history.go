package config

// History is the [history] section.
type History struct {
	Exclude []string `toml:"exclude"` // left out of commits, as in .gitignore
	Include []string `toml:"include"` // kept, although they look like secrets
	// ExpireDays is how long a checkout may lie unused. Nil means the default,
	// and 0 for ever.
	ExpireDays *uint16 `toml:"expire_days"`
	// MaxRuns is how many runs the catalog keeps. Nil means the default, and 0
	// turns recording off.
	MaxRuns *uint16 `toml:"max_runs"`
}
