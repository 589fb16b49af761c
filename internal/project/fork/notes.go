package fork

import (
	"fmt"
	"strings"
	"sync"

	"github.com/vrift/vrift/internal/base/ui"
)

// topic is one kind of thing to tell the user.
type topic int

const (
	bound topic = iota
	rewritten
	dropped
	unfinished
	forbidden
	special
	hiding
	linksToParent
	gitFailed
	notInRepo
	topics
)

var wordings = [topics]string{
	bound:         "visible only under `vrift run` (`vrift hydrate PATH` makes one real): %s",
	rewritten:     "changed the parent's path to the fork's in %s",
	dropped:       "left to be rebuilt, since the parent's path is baked in: %s",
	unfinished:    "left out, since they were still being written: %s",
	forbidden:     "left out, since you may not read them: %s",
	special:       "left out sockets, FIFOs and devices: %s",
	hiding:        "warning: as in the parent, a real entry hides bound files (`vrift hydrate --merge PATH` brings the two together): %s",
	linksToParent: "warning: these tracked symbolic links still lead into the parent: %s",
	gitFailed:     "could not ask Git what it ignores, so that was copied without being relocated: %s",
	notInRepo:     "the fork has no Git repository of its own, since the workspace is only a part of %s",
}

// notes gathers, from any goroutine, one line for each topic.
type notes struct {
	mu       sync.Mutex
	subjects [topics][]string
}

func (n *notes) add(t topic, subjects ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.subjects[t] = append(n.subjects[t], subjects...)
}

func (n *notes) lines() (lines []string) {
	for t, subjects := range n.subjects {
		limit := 5
		switch topic(t) {
		case bound:
			limit = 12
		case rewritten:
			subjects = tops(subjects)
		default:
		}
		if len(subjects) > 0 {
			lines = append(lines, fmt.Sprintf(wordings[t], ui.List(subjects, limit)))
		}
	}
	return lines
}

// tops cuts each path down to its first name.
func tops(paths []string) []string {
	cut := make([]string, len(paths))
	for i, p := range paths {
		if cut[i] = p; strings.Contains(p[1:], "/") {
			cut[i] = p[:1+strings.Index(p[1:], "/")]
		}
	}
	return cut
}
