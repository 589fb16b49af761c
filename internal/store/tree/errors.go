package tree

import "github.com/vrift/vrift/internal/base/errcode"

// MaxDepth is how deep directories may nest: as deep as a path can reach.
const MaxDepth = 2048

// Codes of what cannot become a tree.
const (
	TooDeep     errcode.Code = "too_deep"     // nested deeper than MaxDepth
	SpecialFile errcode.Code = "special_file" // a FIFO, socket or device
	InUse       errcode.Code = "in_use"       // open for writing, or changing
)

// CheckDepth fails if a directory lies more than MaxDepth below root, which the message names.
func CheckDepth(root string, depth int) error {
	if depth <= MaxDepth {
		return nil
	}
	return errcode.New(TooDeep, "%s nests directories more than %d deep, which is the limit", root, MaxDepth)
}
