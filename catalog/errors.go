package catalog

import (
	"errors"
	"fmt"
)

// Failures that errors.Is can test for. Those with details have types below.
var (
	// ErrMalformed marks a declaration that contradicts itself or exceeds a
	// limit, and options that make no sense.
	ErrMalformed = errors.New("malformed request")
	// ErrVirtualChunk marks a write to a branch, a commit or one of their roots.
	ErrVirtualChunk = errors.New("virtual chunks are read-only")
	// ErrHeadMoved marks a commit whose branch is not at the expected parent.
	ErrHeadMoved = errors.New("the branch has moved")
	// ErrClosed ends the subscriptions of a closed catalog.
	ErrClosed = errors.New("the catalog is closed")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// Rule is one of the ways in which an instance can break a contract.
type Rule string

// The rules. RuleAmbiguousType is broken by an instance of several accepted types.
const (
	RuleOrdered       Rule = "ordered"
	RuleAccepts       Rule = "accepts"
	RuleRequired      Rule = "required"
	RuleUnique        Rule = "unique"
	RuleAmbiguousType Rule = "ambiguous_type"
)

// ValidationError reports a chunk that would break the contract of a scope.
type ValidationError struct {
	Scope, Chunk ChunkID
	Rule         Rule
	Detail       string
}

func (e *ValidationError) Error() string {
	return fmt.Sprintf("chunk %q breaks the rule %q of scope %q: %s", e.Chunk, e.Rule, e.Scope, e.Detail)
}

// NameCollisionError reports two instances of one scope with the same name,
// or, with the scope BranchesRoot, a branch name that is taken.
type NameCollisionError struct {
	Scope ChunkID
	Name  string
}

func (e *NameCollisionError) Error() string {
	return fmt.Sprintf("the name %q is taken in scope %q", e.Name, e.Scope)
}

// NotFoundError reports a missing chunk, branch or commit.
type NotFoundError struct {
	Kind string // "chunk", "branch" or "commit"
	ID   string
}

func (e *NotFoundError) Error() string { return fmt.Sprintf("there is no %s %q", e.Kind, e.ID) }
