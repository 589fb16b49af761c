package ui

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyLongWorkIsShown(t *testing.T) {
	for duration, want := range map[time.Duration]string{
		interval / 2:     "",
		interval * 3 / 2: "\r\x1b[Kstoring: 2 files, 3.0 kB\r\x1b[K",
	} {
		synctest.Test(t, func(t *testing.T) {
			var screen strings.Builder
			m := start(&screen, "storing")
			m.Add(1000)
			m.Add(2000)
			time.Sleep(duration)
			m.Stop()
			if screen.String() != want {
				t.Errorf("after %v: got %q, want %q", duration, screen.String(), want)
			}
		})
	}
}
