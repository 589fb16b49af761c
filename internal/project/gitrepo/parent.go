package gitrepo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/vrift/vrift/internal/base/git"
)

// ownRemote is the setting that tells the remote which LinkParent made from the user's.
const ownRemote = "\tvrift = true\n"

// LinkParent gives a fork's repository, if it has one, a remote for its parent's
// work tree, so that `git push parent` makes the branch fork/NAME there. The fork is
// in dir, and will be at path. The URL is relative, so the two can be moved together.
func LinkParent(ctx context.Context, dir, path, parent string) error {
	file := filepath.Join(dir, ".git", "config")
	if r, err := Open(dir); err != nil || r.GitDir != filepath.Dir(file) {
		return nil //nolint:nilerr // the fork has no repository of its own
	}
	if info, err := os.Lstat(file); err != nil || !info.Mode().IsRegular() {
		return nil //nolint:nilerr // a link would lead to settings that others share
	}
	text, err := os.ReadFile(file)
	url, relErr := filepath.Rel(path, parent)
	if err = errors.Join(err, relErr); err != nil {
		return err
	}
	for _, name := range []string{"parent", "vrift-parent"} {
		header := fmt.Sprintf("[remote %q]\n", name)
		if strings.Contains(string(text), header+ownRemote) { // it leads to the parent's parent
			_, err = git.Run(ctx, "/", "", "config", "--file", file, "--remove-section", "remote."+name)
		} else if strings.Contains(string(text), header) {
			continue
		}
		if err != nil {
			return err
		}
		// A push to the parent's own branch updates its files, if they have no changes.
		return appendTo(file, fmt.Sprintf("\n%s%s\turl = \"%s\"\n\tpush = HEAD:refs/heads/fork/%s\n\tskipDefaultUpdate = true\n"+
			"\treceivepack = git -c receive.denyCurrentBranch=updateInstead receive-pack\n",
			header, ownRemote, quotedValue.Replace(url), branchName(filepath.Base(path))))
	}
	return nil
}

var quotedValue = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// branchName replaces what git-check-ref-format(1) forbids, or a setting would have to quote.
func branchName(name string) string {
	name = strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("._+", r) {
			return r
		}
		return '-'
	}, name)
	if strings.Contains(name, "..") || strings.HasSuffix(name, ".") || strings.HasSuffix(name, ".lock") {
		return strings.ReplaceAll(name, ".", "-")
	}
	return name
}

func appendTo(file, text string) error {
	f, err := os.OpenFile(file, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	return errors.Join(err, f.Close())
}
