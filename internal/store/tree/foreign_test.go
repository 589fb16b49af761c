package tree

import "testing"

func TestEverySpellingOfANameFoldsToIt(t *testing.T) {
	for name, same := range map[string]bool{
		".git": true, ".GiT": true, ".git. .": true, ".git::$INDEX_ALLOCATION": true, "GIT~1": true, ".g\u200cit\ufeff": true,
		"git": false, ".gitignore": false, ".git.d": false, "a.git": false, "..git": false,
	} {
		if (FoldName(name) == ".git") != same {
			t.Errorf("%q folds to %q", name, FoldName(name))
		}
	}
}
