package toolchain

// Driver is a build tool that users type, and that `vrift enable` gives a wrapper.
// Its arguments count up to a "--". Single-letter options may be run together.
type Driver struct {
	Name string
	// Idle are the options with which it builds nothing.
	Idle []string
	// IdleCommands are the subcommands that build nothing. A tool that has some
	// builds nothing without a subcommand either.
	IdleCommands []string
	// Valued are the options whose value could be taken for an option or a subcommand.
	Valued []string
	// Directories are the options that name where it works, in place of the current directory.
	Directories []Option
	// ProjectFiles are names that show a directory to be a project of the tool's.
	ProjectFiles []string
}

// Drivers returns those of all toolchains.
func (s Set) Drivers() (drivers []*Driver) {
	for _, c := range s {
		drivers = append(drivers, c.Drivers...)
	}
	return drivers
}
