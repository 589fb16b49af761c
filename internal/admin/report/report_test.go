package report

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vrift/vrift/internal/cache/runlog"
)

const markup = `"></div><script>document.title="injected"</script>`

func sample() *runlog.Run {
	run := runlog.Begin([]string{"make", markup})
	run.Seconds = 10
	run.Add(runlog.Process{Program: "cc", Subject: "hit.c", Outcome: runlog.Hit, Seconds: 0.01, SavedSeconds: 3, SavedBytes: 2e6})
	run.Add(runlog.Process{
		Program: "cc", Subject: markup, Outcome: runlog.Miss, Seconds: 2,
		Cause: runlog.Because(runlog.InputChanged, "src/\x1b[2J\xff.h changed"),
	})
	run.Add(runlog.Process{
		Program: "gen", Outcome: runlog.NotCached, Start: 5, Seconds: 5,
		Cause: runlog.Because(runlog.Network, "opened a network socket"),
	})
	return run
}

func TestExplain(t *testing.T) {
	var text strings.Builder
	Explain(sample()).WriteText(&text, 0)
	lines := strings.Split(text.String(), "\n")
	if !strings.Contains(lines[1], "not cached: opened a network socket") || !strings.Contains(lines[2], ".h changed") ||
		strings.Contains(text.String(), "\x1b") {
		t.Errorf("%q", lines)
	}
}

// inspect runs in the page, and replaces it with what it finds there.
const inspect = `<script>
const box = s => document.querySelector(s).getBoundingClientRect(), all = box("#timeline"), slow = box(".bar.not_cached");
const facts = [
  "title " + document.title.startsWith("vrift: make"),
  "bars " + document.querySelectorAll(".bar").length,
  "lanes " + document.querySelectorAll(".lane").length,
  "slow " + Math.round(100 * (slow.left - all.left) / all.width) + "+" + Math.round(100 * slow.width / all.width),
  "saved " + ["3.0 s", "2.0 MB"].every(s => document.querySelector(".cards").innerText.includes(s)),
  "loads " + document.querySelectorAll("[src], [href]").length,
];
filter.value = "NETWORK"; filter.dispatchEvent(new Event("input"));
zoom.value = 1; zoom.dispatchEvent(new Event("input"));
facts.push("rows " + [...document.querySelectorAll("tbody tr")].filter(r => r.offsetHeight).length);
facts.push("zoom " + Math.round(box("#timeline").width / all.width));
document.body.textContent = facts.join(", ");
</script>`

func TestPageInChromium(t *testing.T) {
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not installed")
	}
	dir := t.TempDir()
	file := filepath.Join(dir, "report.html")
	if err := WriteHTML(file, sample()); err != nil {
		t.Fatal(err)
	}
	page, _ := os.ReadFile(file)
	if err := os.WriteFile(file, append(page, inspect...), 0o666); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, chromium, "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
		"--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND", "--user-data-dir="+dir, "--dump-dom", "file://"+file)
	cmd.Env = append(os.Environ(), "HOME="+dir)
	dom, err := cmd.Output()
	const want = "title true, bars 3, lanes 2, slow 50+50, saved true, loads 0, rows 1, zoom 2"
	if _, body, _ := strings.Cut(string(dom), "<body>"); err != nil || !strings.HasPrefix(body, want) {
		t.Errorf("got %s (%v), want %s", body, err, want)
	}
}
