// Package report presents the record of a run: as a list of its misses, or as
// an HTML page.
package report

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/runlog"
)

// Explanation is a run's misses, the slowest first.
type Explanation struct {
	Run    runlog.Summary `json:"run"`
	Misses []Miss         `json:"misses"`
}

// Miss is one command that ran for real.
type Miss struct {
	Program string         `json:"program"`
	Subject string         `json:"subject"`
	Seconds float64        `json:"seconds"`
	Outcome runlog.Outcome `json:"outcome"`
	Reason  runlog.Reason  `json:"reason"`
	Cause   string         `json:"cause"`
}

// Explain returns the explanation of a run.
func Explain(run *runlog.Run) Explanation {
	e := Explanation{Run: run.Summary, Misses: []Miss{}}
	for _, p := range run.MissesByCost() {
		m := Miss{Program: p.Program, Subject: p.Subject, Seconds: p.Seconds, Outcome: p.Outcome, Cause: p.Why()}
		if p.Cause != nil {
			m.Reason = p.Reason
		}
		e.Misses = append(e.Misses, m)
	}
	return e
}

// WriteText writes the explanation for people, with at most limit misses unless
// that is 0.
func (e Explanation) WriteText(w io.Writer, limit int) {
	command, line := ui.Printable(strings.Join(e.Run.Command, " ")), e.Run.Line()
	if line == "" {
		line = "ran no compiler or other cached program, or had --no-cache; to cache others, see --cache PROGRAM"
	}
	fmt.Fprintf(w, "%s: %s\n", command, line)
	shown := e.Misses
	if limit > 0 {
		shown = shown[:min(len(shown), limit)]
	}
	const maxColumn = 48
	names, column := make([]string, len(shown)), 0
	for i, m := range shown {
		names[i] = ui.Printable(runlog.Process{Program: m.Program, Subject: m.Subject}.Name())
		column = min(max(column, utf8.RuneCountInString(names[i])), maxColumn)
	}
	for i, m := range shown {
		fmt.Fprintf(w, "%9s  %-*s  %s\n", ui.Duration(m.Seconds), column, names[i], ui.Printable(m.Cause))
	}
	if rest := len(e.Misses) - len(shown); rest > 0 {
		fmt.Fprintf(w, "and %d more; --limit 0 shows all\n", rest)
	}
}
