package report

import (
	"bytes"
	"cmp"
	_ "embed"
	"html/template"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/vrift/vrift/internal/base/ui"
	"github.com/vrift/vrift/internal/cache/runlog"
)

//go:embed report.html
var source string

type page struct {
	*runlog.Run
	Title    string
	HitRate  int
	Lanes    [][]bar
	Ticks    []tick
	Slowest  []runlog.Process
	BestHits []runlog.Process
	Failed   []runlog.Process
	Omitted  int // the misses that Slowest has no room for
}

// bar and tick are placed in per cent of the run's duration.
type bar struct {
	runlog.Process
	Left, Width float64
}

type tick struct {
	Left  float64
	Label string
}

// The longest tables; the timeline shows every command.
const (
	maxMisses = 2000
	maxHits   = 20
)

// WriteHTML writes a run as one page that needs no other file.
func WriteHTML(file string, run *runlog.Run) error {
	t, err := template.New("").Funcs(template.FuncMap{
		"duration": ui.Duration,
		"bytes":    func(n int64) string { return humanize.Bytes(uint64(n)) },
	}).Parse(source)
	if err != nil {
		return err
	}
	var out bytes.Buffer
	if err := t.Execute(&out, layOut(run)); err != nil {
		return err
	}
	return os.WriteFile(file, bytes.ToValidUTF8(out.Bytes(), []byte("\ufffd")), 0o666)
}

func layOut(run *runlog.Run) page {
	p := page{Run: run, Title: strings.Join(run.Command, " "), Slowest: run.MissesByCost()}
	p.Omitted = max(0, len(p.Slowest)-maxMisses)
	p.Slowest = p.Slowest[:len(p.Slowest)-p.Omitted]
	p.HitRate = 100 * run.Hits / max(1, run.Hits+run.Misses)

	span := max(run.Seconds, 0.001)
	processes := slices.SortedStableFunc(slices.Values(run.Processes), func(a, b runlog.Process) int {
		return cmp.Compare(a.Start, b.Start)
	})
	var free []float64 // when each lane's last command ends
	for _, process := range processes {
		lane := slices.IndexFunc(free, func(end float64) bool { return end <= process.Start })
		if lane < 0 {
			lane, free, p.Lanes = len(free), append(free, 0), append(p.Lanes, nil)
		}
		free[lane] = process.Start + process.Seconds
		p.Lanes[lane] = append(p.Lanes[lane], bar{process, 100 * process.Start / span, 100 * process.Seconds / span})
	}
	p.Ticks = ticks(span)
	p.Failed = slices.DeleteFunc(slices.Clone(processes), func(p runlog.Process) bool { return !p.HasFailed() })
	p.Failed = p.Failed[:min(len(p.Failed), maxMisses)]

	hits := slices.DeleteFunc(processes, func(p runlog.Process) bool { return p.SavedSeconds == 0 })
	slices.SortStableFunc(hits, func(a, b runlog.Process) int { return cmp.Compare(b.SavedSeconds, a.SavedSeconds) })
	p.BestHits = hits[:min(len(hits), maxHits)]
	return p
}

// ticks divides span into four to ten round steps.
func ticks(span float64) (list []tick) {
	step := math.Pow(10, math.Floor(math.Log10(span)))
	if span/step < 2 {
		step /= 5
	} else if span/step < 4 {
		step /= 2
	}
	for i := 0.0; i*step < 0.96*span; i++ {
		list = append(list, tick{100 * i * step / span, strconv.FormatFloat(i*step, 'f', -1, 32) + " s"})
	}
	return list
}
