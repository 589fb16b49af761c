package gitrepo

import (
	"context"
	"path/filepath"
	"strings"

	"github.com/vrift/vrift/internal/base/git"
)

// OriginName returns the last two parts of the path in the URL of the Git remote
// "origin", as in "owner/repository", or "". Clones by SSH and by HTTPS get the same.
// It fails if dir is in a work tree whose settings Git will not read.
func OriginName(ctx context.Context, dir string) (string, error) {
	if top, _ := git.Locate(dir); !exists(filepath.Join(top, ".git")) {
		return "", nil
	}
	// Unlike `git config`, this command says why it refuses a repository.
	if _, err := git.Run(ctx, dir, "", "rev-parse", "--git-dir"); err != nil {
		return "", err
	}
	url, err := git.Run(ctx, dir, "", "config", "--local", "--default=", "--get", "remote.origin.url")
	return nameOf(strings.TrimSpace(url)), err
}

func nameOf(url string) string {
	if _, rest, ok := strings.Cut(url, "://"); ok {
		_, url, _ = strings.Cut(rest, "/")
	} else if host, rest, ok := strings.Cut(url, ":"); ok && !strings.Contains(host, "/") {
		url = rest
	}
	parts := strings.FieldsFunc(strings.TrimSuffix(strings.TrimRight(url, "/"), ".git"), func(r rune) bool { return r == '/' })
	return strings.Join(parts[max(len(parts)-2, 0):], "/")
}
