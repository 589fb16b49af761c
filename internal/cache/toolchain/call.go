package toolchain

import (
	"io"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// Call is a command, as a toolchain gets to see it.
type Call struct {
	Path string // of the program
	// Args are without the program, and followed by the words of response files.
	Args  []string
	Dir   string
	Env   []string
	Root  string // of the workspace
	Names portable.Names
	Files observe.View
}

// Getenv returns the value of a variable, or "".
func (c Call) Getenv(name string) string {
	value, _ := observe.Getenv(c.Env, name)
	return value
}

// Abs returns a path of the command's as an absolute one.
func (c Call) Abs(file string) string {
	if path.IsAbs(file) {
		return file
	}
	return c.Dir + "/" + file
}

// UsesResponseFile reports whether some of the arguments come from a file.
func (c Call) UsesResponseFile() bool {
	return slices.ContainsFunc(c.Args, func(arg string) bool { return strings.HasPrefix(arg, "@") })
}

// maxRead is the size of the largest file that Read returns.
const maxRead = 64 << 20

// Read returns a regular file's content, or nil.
func (c Call) Read(file string) []byte {
	info, err := c.Files.Look(c.Abs(file), true)
	if err != nil || info.Mode&unix.S_IFMT != unix.S_IFREG || info.Size > maxRead {
		return nil
	}
	f, err := c.Files.Open(info.Path)
	if err != nil {
		return nil
	}
	defer f.Close()
	data := make([]byte, info.Size)
	n, _ := io.ReadFull(io.NewSectionReader(f, 0, info.Size), data)
	return data[:n]
}

// Option is an option with a value, which may have a prefix, as in "-C incremental=DIR".
type Option struct{ Flag, Prefix string }

// Values returns the values that args give the option, without their prefix.
func (o Option) Values(args []string) (values []string) {
	o.Rewrite(slices.Clone(args), func(value string) string {
		values = append(values, value)
		return value
	})
	return values
}

// Rewrite replaces each value that args give the option.
func (o Option) Rewrite(args []string, change func(value string) string) {
	for i := 0; i < len(args) && o.Flag != ""; i++ {
		value, ok := strings.CutPrefix(args[i], o.Flag)
		switch {
		case !ok:
			continue
		case value == "" && i+1 < len(args):
			i++
			value = args[i]
		case strings.HasPrefix(o.Flag, "--"):
			value = strings.TrimPrefix(value, "=")
		}
		if value, prefixed := strings.CutPrefix(value, o.Prefix); prefixed && value != "" {
			args[i] = strings.TrimSuffix(args[i], value) + change(value)
		}
	}
}

// ContainsAny reports whether one of args is among the wanted.
func ContainsAny(args []string, wanted ...string) bool {
	return slices.ContainsFunc(args, func(arg string) bool { return slices.Contains(wanted, arg) })
}

// HasPrefix reports whether text starts with one of the prefixes.
func HasPrefix(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

// Native reports whether arg asks for code that suits this very processor.
func Native(arg string) bool {
	_, rest, found := strings.Cut(arg, "=native")
	return arg == "native" || found && (rest == "" || strings.ContainsAny(rest[:1], "+, '\""))
}
