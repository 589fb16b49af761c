package history

import (
	"context"
	"fmt"
	"strings"

	"github.com/oklog/ulid/v2"

	"github.com/vrift/vrift/internal/project/snapshot"
)

// backUp commits the scanned workspace on a new branch, before a rebase
// overwrites some of its changes. It returns the branch's name.
func (p *Project) backUp(ctx context.Context, s *session, before, now *snapshot.Tree, began int64, onto string) (string, error) {
	branch := "before-rebase-" + strings.ToLower(ulid.Make().String())
	saved, err := s.save(ctx, before, now, began)
	if err == nil {
		_, err = p.commit(s, branch, fmt.Sprintf("%s before rebasing on %s with --keep theirs", describe(s.record).Name, onto), saved, gitStateOf(ctx, s.record))
	}
	if err != nil {
		return "", fmt.Errorf("nothing was touched, since your version could not be saved first: %w", err)
	}
	p.notice("your version is on the branch %s: `vrift cat %[1]s/PATH` prints a file, and `vrift checkout %[1]s` has them all", branch)
	return branch, nil
}
