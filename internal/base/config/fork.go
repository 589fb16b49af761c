package config

// Fork is the [fork] section. Its lists name Git-ignored directories, each by
// a path from the workspace's root or by a bare name that matches at any depth.
type Fork struct {
	Virtual bool     `toml:"virtual"` // bind large ignored directories, unless `create` says otherwise
	Bind    []string `toml:"bind"`    // become bindings, however small
	Copy    []string `toml:"copy"`    // become real files, however large
	Skip    []string `toml:"skip"`    // are left out of forks
}
