package config

// Hooks is the [hooks] section.
type Hooks struct {
	Postcreate []Hook `toml:"postcreate"` // run in order, in each new fork
}

// Hook is one shell command.
type Hook struct {
	Run string `toml:"run"`
}
