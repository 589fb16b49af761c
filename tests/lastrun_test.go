package tests

import (
	"encoding/json"
	"regexp"
	"strconv"

	"github.com/rogpeppe/go-internal/testscript"
)

func init() { commands["last-run"] = lastRun }

var comparison = regexp.MustCompile(`^(\w+)([=>])(\d+)$`)

// lastRun checks the figures of the last run, as in `last-run hits>0 misses=0`.
// It leaves the output of `vrift explain` as the standard output.
func lastRun(ts *testscript.TestScript, negated bool, args []string) {
	var stats struct {
		LastRun map[string]any `json:"last_run"`
	}
	ts.Check(ts.Exec("vrift", "stats", "--json"))
	ts.Check(json.Unmarshal([]byte(ts.ReadFile("stdout")), &stats))
	ts.Check(ts.Exec("vrift", "explain"))
	for _, arg := range args {
		m := comparison.FindStringSubmatch(arg)
		if negated || m == nil {
			ts.Fatalf("usage: last-run FIELD=N|FIELD>N…")
		}
		want, _ := strconv.ParseFloat(m[3], 64)
		if got, ok := stats.LastRun[m[1]].(float64); !ok || m[2] == "=" && got != want || m[2] == ">" && got <= want {
			ts.Fatalf("%s is %v, want %s\n%s", m[1], stats.LastRun[m[1]], arg, ts.ReadFile("stdout"))
		}
	}
}
