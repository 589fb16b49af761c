package snapshot

import (
	"bytes"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/store/tree"
)

// Reason says why a path is not part of a tree.
type Reason int

// The reasons.
const (
	Control    Reason = iota + 1 // Git's or vrift's own state, a compiler's incremental state, or a socket, FIFO or device
	Excluded                     // by the user
	Secret                       // a .env file or a private key
	Unfinished                   // a build output that was still being written
	Lookalike                    // a name that some file systems take for that of Git's or vrift's state
)

// rulesVersion goes up when the built-in rules leave out more than before.
const rulesVersion = 2

var controlNames = []string{".git", ".vrift", ".rift", ".rifts"}

// IsControlName reports whether a name is that of Git's or vrift's own state,
// on any file system.
func IsControlName(name string) bool { return slices.Contains(controlNames, tree.FoldName(name)) }

// Rules decide what a commit leaves out.
type Rules struct {
	exclude, include patterns
	control          []string
	// Fingerprint differs between rules that decide differently.
	Fingerprint string
}

// NewRules returns the built-in rules with the user's. control lists further
// paths of vrift's own, such as a store inside the workspace.
func NewRules(c config.History, control []string) (*Rules, error) {
	r := &Rules{exclude: parsePatterns(c.Exclude), include: parsePatterns(c.Include), control: control}
	for _, p := range slices.Concat(r.exclude, r.include) {
		if !doublestar.ValidatePattern(p.glob) {
			return nil, errcode.New(config.Invalid, "%s: [history] has the malformed pattern %q; close its brackets", config.FileName, p.text)
		}
	}
	r.Fingerprint = cas.Sum(fmt.Appendf(nil, "%d %q %q", rulesVersion, c.Exclude, c.Include)).String()[:16]
	return r, nil
}

// byName returns why the path alone leaves something out, or 0.
func (r *Rules) byName(at string, isDir bool) Reason {
	name := path.Base(at)
	switch {
	case slices.Contains(controlNames, name) || slices.Contains(r.control, at) || builtin.All.IsTransient(at):
		return Control
	case r.exclude.match(at, isDir):
		return Excluded
	case IsControlName(name):
		return Lookalike
	case !isDir && secretName(name) && !r.include.matchAbove(at):
		return Secret
	}
	return 0
}

func secretName(name string) bool {
	switch name {
	case ".env", "id_rsa", "id_dsa", "id_ecdsa", "id_ecdsa_sk", "id_ed25519", "id_ed25519_sk":
		return true
	}
	switch path.Ext(name) {
	case ".example", ".sample", ".template", ".dist":
		return false
	case ".p12", ".pfx", ".jks", ".ppk", ".env":
		return true
	}
	return strings.HasPrefix(name, ".env.")
}

// maxKeySize is above the size of a key with its chain of certificates.
const maxKeySize = 64 << 10

// mayHoldKey picks the few files that are worth reading for a private key.
func (r *Rules) mayHoldKey(at string, size int64) bool {
	switch path.Ext(strings.TrimLeft(path.Base(at), ".")) {
	case "", ".pem", ".key", ".p8", ".asc", ".priv":
		return size <= maxKeySize && !r.include.matchAbove(at)
	}
	return false
}

var keyHeader = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?m)^-----BEGIN [A-Z0-9 ]*PRIVATE KEY( BLOCK)?-----\r?$`)
})

func holdsKey(content []byte) bool {
	return bytes.Contains(content, []byte("PRIVATE KEY")) && keyHeader().Match(content)
}

// pattern is one line in the syntax of .gitignore.
type pattern struct {
	text, glob                 string
	negated, dirOnly, anchored bool
}

type patterns []pattern

func parsePatterns(lines []string) (all patterns) {
	for _, line := range lines {
		p := pattern{text: line}
		if line = strings.TrimRight(line, " \r\n"); line == "" || line[0] == '#' {
			continue
		}
		line, p.negated = strings.CutPrefix(line, "!")
		line, p.dirOnly = strings.CutSuffix(line, "/")
		p.anchored = strings.Contains(line, "/")
		if _, virtual := cutVirtual(line); !virtual {
			line = strings.TrimPrefix(strings.TrimPrefix(line, "./"), "/")
		}
		if p.glob = line; strings.HasSuffix(line, "/**") {
			p.glob += "/*" // or it would match the directory itself, and no later ! could reach inside
		}
		all = append(all, p)
	}
	return all
}

func (all patterns) match(at string, isDir bool) bool {
	matched, _ := all.decide(at, isDir)
	return matched
}

// decide reports whether the last pattern that fits a path is a positive one,
// and whether any fits. Only patterns that start with VirtualRoot reach the
// virtual tree.
func (all patterns) decide(at string, isDir bool) (matched, decided bool) {
	for _, p := range slices.Backward(all) {
		subject := at
		if !p.anchored {
			subject = path.Base(at)
		}
		if (isDir || !p.dirOnly) && path.IsAbs(at) == path.IsAbs(p.glob) && doublestar.MatchUnvalidated(p.glob, subject) {
			return !p.negated, true
		}
	}
	return false, false
}

// matchAbove reports whether a file or one of its directories matches.
func (all patterns) matchAbove(at string) bool {
	for isDir := false; len(all) > 0 && at != "." && at != "/"; at, isDir = path.Dir(at), true {
		if all.match(at, isDir) {
			return true
		}
	}
	return false
}
