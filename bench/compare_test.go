package main

import (
	"encoding/xml"
	"strings"
	"testing"
	"time"
)

func TestTable(t *testing.T) {
	var out strings.Builder
	printTable(&out, []contender{
		{name: "plain"},
		{name: "quick", target: timesAsFast(8)},
		{name: "slow", target: atMost(1.03)},
		{name: "near", against: "slow", target: addsAtMost(time.Second)},
		{name: "size", against: "-", unit: "MB", target: under(150, "150 MB")},
	}, map[string][]float64{
		"plain": {10, 20, 40}, "quick": {0.5, 2, 4}, "slow": {11, 22, 40}, "near": {11, 22, 40}, "size": {1, 2, 900},
	})
	got := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{
		"plain 20 s [10 s – 40 s] quick",
		"2 s [500 ms – 4 s] 10.0% [5.0% – 10.0%] of plain target ≥ 8× as fast: met",
		"110.0% [100.0% – 110.0%] of plain target ≤ 103%: MISSED",
		"of slow target ≤ 1s added: met",
		"2 MB [1 MB – 900 MB] target < 150 MB: met",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}

func TestChartIsToScaleAndKeepsTextAsText(t *testing.T) {
	var svg struct {
		Texts []string `xml:"g>text"`
		Rects []struct {
			Width string `xml:"width,attr"`
		} `xml:"g>rect"`
	}
	text := chart([]outcome{{"<a> & b", []contender{{name: "plain"}, {name: "vrift"}}, map[string][]float64{"plain": {10}, "vrift": {1}}}})
	if err := xml.Unmarshal([]byte(text), &svg); err != nil {
		t.Fatal(err)
	}
	if svg.Texts[0] != "<a> & b" || svg.Texts[4] != "1 s" || svg.Rects[0].Width != "145.0" || svg.Rects[1].Width != "14.5" {
		t.Errorf("got %+v", svg)
	}
}
