// Package ui words messages for people, and shows on a terminal that long work is moving.
package ui

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// List sorts names and joins the first few: "a, b, c and 7 more".
func List(names []string, limit int) string {
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	shown := names[:min(len(names), limit)]
	for i, name := range shown {
		if strings.ContainsFunc(name, unicode.IsControl) {
			shown[i] = strconv.Quote(name)
		}
	}
	text := strings.Join(shown, ", ")
	if rest := len(names) - len(shown); rest > 0 {
		text += fmt.Sprintf(" and %d more", rest)
	}
	return text
}
