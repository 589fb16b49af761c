package fspath

import "testing"

func TestOnlyWholeNamesCount(t *testing.T) {
	for _, c := range []struct {
		file, dir     string
		within, below bool
	}{
		{"/a/b", "/a", true, true}, {"/a", "/a", true, false}, {"/ab", "/a", false, false}, {"/a", "/a/b", false, false},
		{"/a", "/", true, true}, {"/", "/", true, false}, {"a/b", "a", true, true}, {"/a", "", false, false},
	} {
		if within, below := Within(c.file, c.dir), Below(c.file, c.dir); within != c.within || below != c.below {
			t.Errorf("%q in %q: within is %v and below is %v", c.file, c.dir, within, below)
		}
	}
}
