package cache

import "strings"

// Some commands run under new random names each time, so that no two would share a
// key. These names are aliases: the key has placeholders for them, and a replay puts
// today's names into paths, messages and text files. Binary files keep the names of
// their recording.

func withPlaceholders(text string, aliases []string) string {
	for i, alias := range aliases {
		text = strings.ReplaceAll(text, alias, "\x00"+string(rune('0'+i)))
	}
	return text
}

func translate(text string, from, to []string) string {
	for i := range from {
		text = strings.ReplaceAll(text, from[i], to[i])
	}
	return text
}
