package main

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"
)

func (d *day) report() {
	for _, s := range d.project.steps() {
		times, used := maps.Clone(d.times[s.title]), d.processor[s.title]
		base := cmp.Or(s.against, s.title)
		var rows []contender
		if s.against != "" {
			name := plainName + ": " + s.against
			rows, times[name] = append(rows, contender{name: name}), d.times[base][plainName]
		}
		for _, t := range d.tools {
			if own := used[t.name]; own != nil {
				row := d.row(t, times, s.target)
				row.note = fmt.Sprintf("processor %s, %s%s", seconds(median(own)), percent(median(ratios(own, d.processor[base][plainName]))), row.note)
				rows = append(rows, row)
			}
		}
		d.print(s.title, rows, times)
		// The chart has one plain row for each step, and no floor.
		shown := slices.DeleteFunc(slices.Clone(rows), func(c contender) bool {
			return c.name == floorName || times[plainName] != nil && strings.HasPrefix(c.name, plainName+": ")
		})
		d.timings = append(d.timings, outcome{d.project.title + ": " + s.title, shown, times})
	}
	var rows []contender
	for _, t := range d.tools {
		if t.role != asFloor {
			row := d.row(t, d.sizes[endOfDay], target{})
			row.unit, row.note = "MB", strings.TrimPrefix(row.note, "; ")
			rows = append(rows, row)
		}
	}
	d.print(endOfDay+": two build directories, the store and all state", rows, d.sizes[endOfDay])
}

// row gives vrift its target, and sets it against the best peer and the floor.
func (d *day) row(t tool, figures map[string][]float64, wanted target) contender {
	row := contender{name: t.name}
	if t.role != asOurs {
		return row
	}
	row.target = wanted
	best := ""
	for _, other := range d.tools {
		switch theirs := figures[other.name]; {
		case theirs == nil:
		case other.role == asFloor:
			row.note += "; " + seconds(median(figures[t.name])-median(theirs)) + " above the floor"
		case other.role == asPeer && (best == "" || median(theirs) < median(figures[best])):
			best = other.name
		}
	}
	if best != "" {
		row.note += "; " + percent(median(ratios(figures[t.name], figures[best]))) + " of the best peer, " + best
	}
	return row
}

func (d *day) print(title string, rows []contender, figures map[string][]float64) {
	fmt.Printf("\n%s: %s (%s)\n", d.project.title, title, english.Plural(len(figures[rows[0].name]), "round", ""))
	printTable(os.Stdout, rows, figures)
}
