package cargo

import (
	"slices"
	"strings"
)

// command is what matters of a cargo command line.
type command struct {
	name     string
	manifest string   // from --manifest-path
	configs  []string // from --config
}

var builtinAliases = map[string]string{"b": "build", "c": "check", "d": "doc", "r": "run", "t": "test"}

// maxAliases ends a cycle of aliases, which cargo will report.
const maxAliases = 16

// parseCommand fails for a command that chooses its own directories.
func parseCommand(args []string, cfg *configuration) (cmd command, ok bool) {
	args = args[min(1, len(args)):]
	for aliases := 0; len(args) > 0 && args[0] != "--"; {
		arg := args[0]
		args = args[1:]
		option, value, inline := strings.Cut(arg, "=")
		if !inline && len(args) > 0 && slices.Contains([]string{"--manifest-path", "-m", "--config", "--color", "-Z"}, arg) {
			value, args = args[0], args[1:]
		}
		switch {
		case option == "--target-dir" || strings.HasPrefix(arg, "-C") || strings.HasPrefix(arg, "-m") && option != "-m":
			return cmd, false
		case option == "--manifest-path" || option == "-m":
			cmd.manifest = value
		case option == "--config":
			cmd.configs = append(cmd.configs, value)
		case cmd.name != "" || strings.HasPrefix(arg, "-") || strings.HasPrefix(arg, "+"):
		case slices.Contains(builders, arg) || cfg.alias(arg) == nil:
			cmd.name = arg
		case aliases == maxAliases:
			return cmd, false
		default:
			aliases++
			args = slices.Concat(cfg.alias(arg), args)
		}
		// What follows the first operand of `cargo run` belongs to the program.
		if cmd.name == "run" && arg != "run" && !strings.HasPrefix(arg, "-") {
			return cmd, !slices.ContainsFunc(options(args), ambiguous)
		}
		if cmd.name == "run" && takesValue(arg) && len(args) > 0 {
			args = args[1:]
		}
	}
	return cmd, true
}

// takesValue knows the usual options of `cargo run`. After an unknown one,
// parseCommand cannot tell whose the remaining arguments are.
func takesValue(option string) bool {
	return slices.Contains([]string{"-p", "--package", "--bin", "--example", "-F", "--features", "--profile", "--target", "-j", "--jobs"}, option)
}

func options(args []string) []string {
	if i := slices.Index(args, "--"); i >= 0 {
		return args[:i]
	}
	return args
}

func ambiguous(arg string) bool {
	return strings.HasPrefix(arg, "--manifest-path") || strings.HasPrefix(arg, "--target-dir") || strings.HasPrefix(arg, "--config")
}
