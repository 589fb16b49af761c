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

// chart draws comparisons as an SVG image, three abreast: a bar for each median, to the
// scale of its comparison's longest, with the range as a line. Titles lose what they share.
func chart(outcomes []outcome) string {
	const columns, panel, row = 3, 330, 18
	heading := ""
	if len(outcomes) > 0 {
		heading, _, _ = strings.Cut(outcomes[0].title, ": ")
	}
	var body strings.Builder
	fmt.Fprintf(&body, `<text x="10" y="22" font-size="15" font-weight="bold">%s</text>`+"\n", html.EscapeString(heading))
	y := 2 * row
	for line := range slices.Chunk(outcomes, columns) {
		tallest := 0
		for i, o := range line {
			fmt.Fprintf(&body, `<g transform="translate(%d %d)">`+"\n", i*panel, y)
			fmt.Fprintf(&body, `<text x="10" y="%d" font-weight="bold">%s</text>`+"\n", row, html.EscapeString(strings.TrimPrefix(o.title, heading+": ")))
			tallest = max(tallest, o.draw(&body, row))
			body.WriteString("</g>\n")
		}
		y += (tallest + 2) * row
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">`+
		"\n"+`<rect width="100%%" height="100%%" fill="#fff"/>`+"\n%s</svg>\n", columns*panel, y, &body)
}

// draw writes the bars below a title, and returns their number.
func (o outcome) draw(body *strings.Builder, row int) (drawn int) {
	const labels, bars = 115, 145.0
	longest := 1e-12
	for _, c := range o.contenders {
		longest = max(longest, slices.Max(o.figures[c.name]))
	}
	x := func(v float64) float64 { return labels + bars*v/longest }
	for _, c := range o.contenders {
		drawn++
		y, own, colour := (drawn+1)*row, o.figures[c.name], "#9aa4b0"
		if strings.HasPrefix(c.name, "vrift") {
			colour = "#2a78d6"
		}
		name, _, _ := strings.Cut(c.name, ": ")
		fmt.Fprintf(body, `<text x="%d" y="%d" text-anchor="end">%s</text>`, labels-6, y, html.EscapeString(name))
		fmt.Fprintf(body, `<rect x="%d" y="%d" width="%.1f" height="12" fill="%s"/>`, labels, y-10, max(1, x(median(own))-labels), colour)
		fmt.Fprintf(body, `<path d="M%.1f %dH%.1f" stroke="#222"/>`, x(slices.Min(own)), y-4, x(slices.Max(own)))
		fmt.Fprintf(body, `<text x="%.1f" y="%d">%s</text>`+"\n", x(slices.Max(own))+5, y, seconds(median(own)))
	}
	return drawn
}
