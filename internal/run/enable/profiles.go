package enable

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A profile is a shell's start-up file. vrift's line in it ends with one of these
// comments. The second is for a file whose last line had no line break.
const (
	tag          = " # added by `vrift enable`"
	tagWithBreak = " # added, with the line break before it, by `vrift enable`"
)

// profiles returns the files that login and interactive shells read last, for the
// shells that the user has. With all, it returns every file that could have the line.
func profiles(user string, all bool) (files []string) {
	in := func(dir string, names ...string) []string {
		for i, name := range names {
			names[i] = filepath.Join(dir, name)
		}
		return names
	}
	config, _ := os.UserConfigDir()
	logins := in(user, ".bash_profile", ".bash_login", ".profile")
	bash, zsh, fish := in(user, ".bashrc"), in(cmp.Or(os.Getenv("ZDOTDIR"), user), ".zprofile", ".zshrc"), in(cmp.Or(config, user+"/.config"), "fish/config.fish")
	if all {
		return slices.Concat(logins, bash, zsh, fish)
	}
	// Bash reads only the first of its three, so a new one would hide the others.
	// Desktop sessions read .profile in any case.
	first := slices.IndexFunc(logins, exists)
	if first == 0 || first == 1 {
		files = append(files, logins[first])
	}
	if first < 0 || exists(logins[2]) {
		files = append(files, logins[2])
	}
	add := func(shell string, own []string) {
		if filepath.Base(os.Getenv("SHELL")) == shell || lookPath(shell, false) != "" || slices.ContainsFunc(own, exists) {
			files = append(files, own...)
		}
	}
	add("bash", bash)
	add("zsh", zsh)
	add("fish", fish)
	return files
}

// command returns the code that puts dir first on PATH, for as long as vrift is
// installed. It names a place in the user's home by $HOME, for shared dotfiles.
func command(profile, user, dir string) string {
	fish := filepath.Ext(profile) == ".fish"
	quoted := ""
	if rest, below := strings.CutPrefix(dir, filepath.Clean(user)+"/"); below {
		quoted, dir = `"$HOME"/`, rest
	}
	if fish {
		quoted += "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(dir) + "'"
		return fmt.Sprintf(`if test -e %[1]s/%[2]s; and test "$PATH[1]" != %[1]s; set -gx PATH %[1]s $PATH; end`, quoted, clientLink)
	}
	quoted += "'" + strings.ReplaceAll(dir, `'`, `'\''`) + "'"
	return fmt.Sprintf(`if [ -e %[1]s/%[2]s ] && [ "${PATH%%%%:*}" != %[1]s ]; then export PATH=%[1]s"${PATH:+:$PATH}"; fi`, quoted, clientLink)
}

// withLine returns a profile's text with vrift's line at its end. A line that is
// the right one already stays where it is.
func withLine(text []byte, command string) []byte {
	if bytes.Contains(text, []byte(command+tag)) || bytes.Contains(text, []byte(command+tagWithBreak)) {
		return text
	}
	if text = withoutLine(text); len(text) > 0 && text[len(text)-1] != '\n' {
		return fmt.Append(text, "\n", command, tagWithBreak, "\n")
	}
	return fmt.Append(text, command, tag, "\n")
}

// withoutLine undoes withLine, and keeps all that the user has written since.
func withoutLine(text []byte) (kept []byte) {
	addedBreak := false
	for line := range bytes.Lines(text) {
		switch bare := bytes.TrimRight(line, " \t\r\n"); {
		case bytes.HasSuffix(bare, []byte(tagWithBreak)):
			addedBreak = true
		case !bytes.HasSuffix(bare, []byte(tag)):
			kept, addedBreak = append(kept, line...), false
		}
	}
	if addedBreak {
		return bytes.TrimSuffix(kept, []byte("\n"))
	}
	return kept
}

// readProfile returns nothing for a file that does not exist.
func readProfile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !exists(path):
		return nil, nil
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	}
	return os.ReadFile(path)
}

// readOnly respects a file's mode even for root.
func readOnly(path string) bool {
	info, err := os.Stat(path)
	return err == nil && (info.Mode().Perm()&0o222 == 0 || unix.Access(path, unix.W_OK) != nil)
}

// editProfile changes a file in place, which keeps its links, owner and mode. It
// writes only from the first byte that differs.
func editProfile(path string, edit func([]byte) []byte) error {
	old, err := readProfile(path)
	if err != nil {
		return err
	}
	text, same := edit(old), 0
	for same < min(len(old), len(text)) && old[same] == text[same] {
		same++
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(text[same:], int64(same)); err != nil { // as on a full disk
		_, _ = f.WriteAt(old[same:], int64(same))
		text = old
	}
	return errors.Join(err, f.Truncate(int64(len(text))), f.Sync(), f.Close())
}
