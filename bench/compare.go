package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize/english"
)

// contender is one row of a comparison. Give it run or measure.
type contender struct {
	name    string
	before  func()         // prepares each turn, untimed
	run     func()         // is timed
	measure func() float64 // takes its own figure, in seconds unless unit is set
	unit    string
	check   func() // verifies each turn's result, untimed

	against string // the contender it is compared with; by default the first, or "-" for none
	target  target
	note    string // is printed after the figures
}

// compare gives the contenders b.rounds turns each, in the order given, and
// prints their table. Ratios are taken within each round, so that a slow spell
// of the machine weighs on both sides.
func (b *bench) compare(title string, contenders ...contender) {
	figures := compareRounds(title, b.rounds, contenders)
	if len(contenders) > 1 && !slices.ContainsFunc(contenders, func(c contender) bool { return c.unit != "" }) {
		b.timings = append(b.timings, outcome{title, contenders, figures})
	}
}

// compareOften is compare with five times the rounds, for quick contenders.
func (b *bench) compareOften(title string, contenders ...contender) {
	compareRounds(title, 5*b.rounds, contenders)
}

func compareRounds(title string, rounds int, contenders []contender) map[string][]float64 {
	fmt.Printf("\n%s (%s)\n", title, english.Plural(rounds, "round", ""))
	figures := map[string][]float64{}
	for range rounds {
		for _, c := range contenders {
			figures[c.name] = append(figures[c.name], c.turn())
		}
	}
	printTable(os.Stdout, contenders, figures)
	return figures
}

func (c contender) turn() (figure float64) {
	if c.before != nil {
		c.before()
	}
	syscall.Sync() // so that nobody pays for an earlier turn's writes
	if c.measure != nil {
		figure = c.measure()
	} else {
		start := time.Now()
		c.run()
		figure = time.Since(start).Seconds()
	}
	if c.check != nil {
		c.check()
	}
	return figure
}

func printTable(out io.Writer, contenders []contender, figures map[string][]float64) {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, c := range contenders {
		own, against := figures[c.name], cmp.Or(c.against, contenders[0].name)
		base, ratio := figures[against], ""
		require(base != nil || against == "-", "%q is compared with %q, which is no contender", c.name, against)
		if base != nil && against != c.name {
			ratio = summarize(ratios(own, base), percent) + " of " + against
		}
		format := seconds
		if c.unit != "" {
			format = func(v float64) string { return fmt.Sprintf("%.4g %s", v, c.unit) }
		}
		fmt.Fprintf(w, "  %s\t%s\t%s\t%s\t%s\n", c.name, summarize(own, format), ratio, c.target.verdict(own, base), c.note)
	}
	check(w.Flush())
}

func summarize(values []float64, format func(float64) string) string {
	if len(values) == 1 {
		return format(values[0])
	}
	return fmt.Sprintf("%s [%s – %s]", format(median(values)), format(slices.Min(values)), format(slices.Max(values)))
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func ratios(own, base []float64) []float64 {
	all := make([]float64, len(own))
	for i := range own {
		all[i] = own[i] / base[i]
	}
	return all
}

func percent(ratio float64) string { return fmt.Sprintf("%.1f%%", 100*ratio) }

func seconds(v float64) string {
	for _, unit := range []string{"s", "ms", "µs"} {
		if v >= 0.9995 || v <= -0.9995 {
			return fmt.Sprintf("%.3g %s", v, unit)
		}
		v *= 1000
	}
	return fmt.Sprintf("%.3g ns", v)
}
