package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

// outcome is a finished comparison.
type outcome struct {
	title      string
	contenders []contender
	figures    map[string][]float64
}

// chart draws comparisons as an SVG image: a bar for each median, to the scale
// of its comparison's longest, with the range as a line.
func chart(outcomes []outcome) string {
	const width, labels, bars, row = 860, 290, 440.0, 22
	var body strings.Builder
	y := 0
	for _, o := range outcomes {
		y += row + 10
		fmt.Fprintf(&body, `<text x="10" y="%d" font-weight="bold">%s</text>`+"\n", y, html.EscapeString(o.title))
		longest := 1e-12
		for _, values := range o.figures {
			longest = max(longest, slices.Max(values))
		}
		x := func(v float64) float64 { return labels + bars*v/longest }
		for _, c := range o.contenders {
			y += row
			own, colour := o.figures[c.name], "#9aa4b0"
			if strings.HasPrefix(c.name, "vrift") || c.target.met != nil {
				colour = "#2a78d6"
			}
			fmt.Fprintf(&body, `<text x="%d" y="%d" text-anchor="end">%s</text>`, labels-8, y, html.EscapeString(c.name))
			fmt.Fprintf(&body, `<rect x="%d" y="%d" width="%.1f" height="14" fill="%s"/>`, labels, y-12, max(1, x(median(own))-labels), colour)
			fmt.Fprintf(&body, `<path d="M%.1f %dH%.1f" stroke="#222"/>`, x(slices.Min(own)), y-5, x(slices.Max(own)))
			fmt.Fprintf(&body, `<text x="%.1f" y="%d">%s (%s)</text>`+"\n", x(slices.Max(own))+6, y,
				seconds(median(own)), percent(median(ratios(own, o.figures[o.contenders[0].name]))))
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+
		"\n"+`<rect width="100%%" height="100%%" fill="#fff"/>`+"\n%s</svg>\n", width, y+row, &body)
}
