package gitrepo

import (
	"context"
	"strings"
)

// OriginName returns the last two parts of the path in the URL of the Git remote
// "origin", as in "owner/repository", or "". Clones by SSH and by HTTPS get the same.
func OriginName(ctx context.Context, dir string) string {
	url, _ := git(ctx, dir, "", "config", "--local", "--get", "remote.origin.url")
	return nameOf(strings.TrimSpace(url))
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
