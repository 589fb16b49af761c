package fsck

import (
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/project/snapshot"
)

var repairTexts = map[Repair]string{
	FromCopy:   ": restored from a copy",
	FromRemote: ": restored from the remote",
	Dropped:    ": dropped, since no workspace needs it",
}

// WriteText writes the report for people.
func (r Report) WriteText(w io.Writer) {
	left := len(r.Errors)
	for _, p := range r.Problems {
		if p.Repair == "" {
			left++
		}
		fmt.Fprintf(w, "%s object %s%s\n", p.State, p.Object, repairTexts[p.Repair])
		for _, path := range p.Paths {
			if path.Workspace == "" {
				fmt.Fprintf(w, "  %s, a cached output\n", snapshot.Quote(path.Path))
			} else {
				fmt.Fprintf(w, "  %s in %s\n", snapshot.Quote(path.Path), snapshot.Quote(path.Workspace))
			}
		}
		if p.MorePaths > 0 {
			fmt.Fprintf(w, "  and %d more\n", p.MorePaths)
		}
		if len(p.Paths) == 0 && len(p.entries) > 0 {
			fmt.Fprintln(w, "  a cache entry")
		}
	}
	for _, text := range r.Errors {
		fmt.Fprintln(w, "unreadable", ui.Printable(text))
	}
	for _, path := range r.Unreachable {
		fmt.Fprintf(w, "not checked: %s is out of reach\n", snapshot.Quote(path))
	}
	verdict := "clean"
	if all := len(r.Problems) + len(r.Errors); left < all {
		verdict = fmt.Sprintf("%s, %d repaired", ui.Count(all, "problem", "problems"), all-left)
	} else if all > 0 {
		verdict = ui.Count(all, "problem", "problems")
	}
	fmt.Fprintf(w, "checked %s in %s: %s\n", humanize.Bytes(uint64(r.Checked.Bytes)),
		ui.Count(int(r.Checked.Objects), "object", "objects"), verdict)
}
