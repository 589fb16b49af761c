// Package fspath compares clean paths by their text, without asking the file system.
package fspath

import "strings"

// Cut returns what follows dir in file: "" or something with a leading slash, so
// that another directory can take dir's place. dir must be neither "" nor "/".
func Cut(file, dir string) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(file, dir)
	return rest, ok && dir != "" && (rest == "" || rest[0] == '/')
}

// Within reports whether file is dir or lies below it. Nothing is within "".
func Within(file, dir string) bool {
	_, ok := Cut(file, dir)
	return ok || Below(file, dir)
}

// Below is Within for a file that is not dir itself. dir may end in a slash.
func Below(file, dir string) bool {
	rest, ok := strings.CutPrefix(file, strings.TrimSuffix(dir, "/"))
	return ok && dir != "" && len(rest) > 1 && rest[0] == '/'
}
