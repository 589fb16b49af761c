package portable

import (
	"bytes"
	"strings"
)

// FixText replaces the true paths wherever text has one as the start of a path.
// An occurrence that may mean something else stays as it is.
func (n Names) FixText(text string) string {
	for _, p := range n.Pairs() {
		text = replacePath(text, p.True, p.Fixed)
	}
	return text
}

// TrueText replaces the fixed names in text.
func (n Names) TrueText(text string) string {
	for _, p := range n.Pairs() {
		text = strings.ReplaceAll(text, p.Fixed, p.True)
	}
	return text
}

// FixRules is FixText for a dependency file, in which rules escape their spaces.
func (n Names) FixRules(text string) string { return n.FixText(n.inRules().FixText(text)) }

// TrueRules undoes FixRules.
func (n Names) TrueRules(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, "#") {
			out.WriteString(n.TrueText(line))
		} else {
			out.WriteString(n.inRules().TrueText(line))
		}
	}
	return out.String()
}

func (n Names) inRules() Names {
	return Names{strings.ReplaceAll(n.Root, " ", `\ `), strings.ReplaceAll(n.Build, " ", `\ `)}
}

// IsText reports whether data starts like text.
func IsText(data []byte) bool {
	return bytes.IndexByte(data[:min(len(data), 1024)], 0) < 0 && !bytes.HasPrefix(data, []byte(archiveMagic))
}

func replacePath(text, old, replacement string) string {
	var out strings.Builder
	done := 0
	for at := 0; ; at++ {
		i := strings.Index(text[at:], old)
		if i < 0 {
			break
		}
		at += i
		if end := at + len(old); startsPath(text[:at]) && endsName(text[end:]) {
			out.WriteString(text[done:at])
			out.WriteString(replacement)
			done, at = end, end-1
		}
	}
	if done == 0 {
		return text
	}
	return out.String() + text[done:]
}

func inName(c byte) bool {
	return c >= 0x80 || '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z' || strings.IndexByte("_-.+@~", c) >= 0
}

// startsPath reports whether a slash that follows before begins a path, as
// opposed to continuing one.
func startsPath(before string) bool {
	start := len(before)
	for start > 0 && inName(before[start-1]) {
		start--
	}
	word, rest := before[start:], before[:start]
	switch {
	case strings.HasSuffix(rest, "/"):
		return word == "" && strings.HasSuffix(rest, "://")
	case word == "" || word == "@" || word[0] == '-': // as in -I/path
		return true
	}
	// An escape, as in "\n/path", or the end of a colour code.
	return len(word) == 1 && strings.HasSuffix(rest, `\`) || strings.HasSuffix(rest, "[") || strings.HasSuffix(rest, ";")
}

func endsName(after string) bool { return after == "" || !inName(after[0]) }
