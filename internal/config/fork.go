package config

// Fork is the [fork] section.
type Fork struct{}
