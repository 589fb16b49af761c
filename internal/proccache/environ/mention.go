package environ

import (
	"bytes"
	"strings"
)

func isWord(c byte) bool {
	return c == '_' || 'A' <= c && c <= 'Z' || 'a' <= c && c <= 'z' || '0' <= c && c <= '9'
}

// Mentions adds to found the ignored variables that data names. Shells and
// interpreters copy the whole environment at once, so this is the only trace of
// their interest in one variable.
func (p *Policy) Mentions(data []byte, found map[string]bool) {
	if IsBinary(data) {
		p.embedded(data, found)
		return
	}
	for i := 0; i < len(data); i++ {
		start := i
		for i < len(data) && isWord(data[i]) {
			i++
		}
		if i-start < 2 {
			continue
		}
		word := data[start:i]
		for _, pattern := range p.byInitial[word[0]] {
			prefix, wild := strings.CutSuffix(pattern, "*")
			switch {
			case wild && string(word) == prefix:
				found[pattern] = true
			case len(word) >= len(prefix) && string(word[:len(prefix)]) == prefix && (wild || len(word) == len(prefix)):
				found[string(word)] = true
			}
		}
	}
}

// embedded searches compiled code, where nothing need separate one string from
// the next.
func (p *Policy) embedded(data []byte, found map[string]bool) {
	for i, c := range data {
		if len(p.byInitial[c]) == 0 || i+1 == len(data) || !isWord(data[i+1]) {
			continue
		}
		for _, pattern := range p.byInitial[c] {
			prefix := strings.TrimSuffix(pattern, "*")
			if end := i + len(prefix); len(prefix) > 1 && end <= len(data) && string(data[i:end]) == prefix {
				found[pattern] = true
			}
		}
	}
}

// IsBinary reports whether data starts like something other than text.
func IsBinary(data []byte) bool { return bytes.IndexByte(data[:min(len(data), 1024)], 0) >= 0 }
