package config

// Hooks is the [hooks] section.
type Hooks struct{}
