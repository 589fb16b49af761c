package main

import (
	"fmt"
	"time"
)

// target is what a contender should achieve. Missing it is reported, and does
// not fail the run: only a wrong result does.
type target struct {
	text string
	met  func(own, base []float64) bool
}

// atMost wants at most the given share of the other contender's figure.
func atMost(share float64) target {
	return target{fmt.Sprintf("≤ %.4g%%", 100*share), func(own, base []float64) bool {
		return median(ratios(own, base)) <= share
	}}
}

// timesAsFast wants at least factor times the other contender's speed.
func timesAsFast(factor float64) target {
	return target{fmt.Sprintf("≥ %g× as fast", factor), atMost(1 / factor).met}
}

// addsAtMost wants at most d more than the other contender's time.
func addsAtMost(d time.Duration) target {
	return target{fmt.Sprintf("≤ %v added", d), func(own, base []float64) bool {
		return median(own)-median(base) <= d.Seconds()
	}}
}

// under wants the figure itself below limit: seconds, or the contender's unit.
func under(limit float64, text string) target {
	return target{"< " + text, func(own, _ []float64) bool { return median(own) < limit }}
}

func (t target) verdict(own, base []float64) string {
	switch {
	case t.met == nil:
		return ""
	case t.met(own, base):
		return "target " + t.text + ": met"
	default:
		return "target " + t.text + ": MISSED"
	}
}

// wanting returns c with the target t.
func (c contender) wanting(t target) contender {
	c.target = t
	return c
}
