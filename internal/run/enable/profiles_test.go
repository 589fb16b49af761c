package enable

import (
	"bytes"
	"testing"
)

func TestLineComesOutAsItWentIn(t *testing.T) {
	for _, text := range []string{"", "\n", "a", "a\n", "a\n\n", "a\r\n", "\xff\x00", "# vrift enable\n"} {
		with := withLine([]byte(text), "first")
		if again := withLine(with, "first"); !bytes.Equal(again, with) {
			t.Errorf("enabling twice made %q of %q", again, with)
		}
		if moved := withLine(with, "second"); bytes.Contains(moved, []byte("first")) || string(withoutLine(moved)) != text {
			t.Errorf("a new line made %q of %q", moved, with)
		}
		if got := withoutLine(with); string(got) != text {
			t.Errorf("got %q back for %q", got, text)
		}
	}
}

func TestLaterLinesStayApart(t *testing.T) {
	edited := append(withLine([]byte("a"), "line"), "b\n"...)
	if got := string(withoutLine(edited)); got != "a\nb\n" {
		t.Errorf("got %q", got)
	}
}
