package config

// History is the [history] section.
type History struct{}
