package tree

import "github.com/vrift/vrift/internal/base/errcode"

// MaxDepth is how deep directories may nest: as deep as a path can reach.
const MaxDepth = 2048

// TooDeep is the code of a tree that nests deeper than MaxDepth.
const TooDeep errcode.Code = "too_deep"

func tooDeep(root string) error {
	return errcode.New(TooDeep, "%s nests directories more than %d deep, which is the limit", root, MaxDepth)
}
