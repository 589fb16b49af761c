package ui

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

// interval is also the delay before the first line, so quick work shows none.
const interval = 200 * time.Millisecond

// Meter counts files and bytes on one line of standard error. It is safe for
// concurrent use, and a nil Meter does nothing.
type Meter struct {
	files, bytes, total atomic.Int64
	stop, done          chan struct{}
}

// StartMeter begins a line such as "storing: 1,200 files, 34 MB". It returns nil
// unless standard error is a terminal.
func StartMeter(label string) *Meter {
	if !term.IsTerminal(int(os.Stderr.Fd())) || os.Getenv("TERM") == "dumb" {
		return nil
	}
	return start(os.Stderr, label)
}

func start(w io.Writer, label string) *Meter {
	m := &Meter{stop: make(chan struct{}), done: make(chan struct{})}
	go m.draw(w, label)
	return m
}

// Add counts one file of the given size.
func (m *Meter) Add(size int64) {
	if m != nil {
		m.files.Add(1)
		m.bytes.Add(size)
	}
}

// Expect says how many files there will be, which adds a bar to the line.
func (m *Meter) Expect(files int) {
	if m != nil {
		m.total.Store(int64(files))
	}
}

func (m *Meter) bar() string {
	const width = 20
	total := m.total.Load()
	if total == 0 {
		return ""
	}
	return fmt.Sprintf("[%-*s] ", width, strings.Repeat("#", int(min(m.files.Load(), total)*width/total)))
}

// Stop erases the line. Call it once, before printing anything else.
func (m *Meter) Stop() {
	if m != nil {
		close(m.stop)
		<-m.done
	}
}

func (m *Meter) draw(w io.Writer, label string) {
	const eraseLine = "\r\x1b[K"
	defer close(m.done)
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for drawn := false; ; drawn = true {
		select {
		case <-tick.C:
			fmt.Fprintf(w, "%s%s: %s%s files, %s", eraseLine, label, m.bar(),
				humanize.Comma(m.files.Load()), humanize.Bytes(uint64(m.bytes.Load())))
		case <-m.stop:
			if drawn {
				fmt.Fprint(w, eraseLine)
			}
			return
		}
	}
}
