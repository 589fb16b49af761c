package gitrepo

import "testing"

func TestClonesOfOneRepositoryHaveOneName(t *testing.T) {
	for url, want := range map[string]string{
		"https://example.com/team/app.git":      "team/app",
		"https://x:secret@example.com/team/app": "team/app",
		"https://x:secret@example.com/app/":     "app",
		"git@example.com:team/app.git":          "team/app",
		"ssh://git@example.com:22/a/team/app":   "team/app",
		"/srv/team/app/.git":                    "team/app",
		"":                                      "",
	} {
		if got := nameOf(url); got != want {
			t.Errorf("%s is named %q, want %q", url, got, want)
		}
	}
}
