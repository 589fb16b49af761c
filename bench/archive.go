package main

import (
	"encoding/json"
	"path/filepath"
)

func init() { register("archive", compareArchive) }

// compareArchive times a CI job that has only the archive of an earlier one.
func compareArchive(b *bench) {
	p := fortyCrates(b)
	p.run(p.source, "cargo", "fetch", "--locked")
	archive := filepath.Join(b.dir(), "cache.tar.zst")
	job := &checkout{cargoProject: p, wrapper: []string{"vrift", "run"}}
	newMachine := func() { p.newHome(); job.renew() }
	job.building("filling", newMachine).turn()
	p.run(job.path, "vrift", "cache", "export", archive)

	restored := job.building("vrift, import included", newMachine)
	build := restored.run
	restored.run = func() {
		p.run(job.path, "vrift", "cache", "import", archive)
		build()
	}
	restored.check = func() {
		job.verify()
		var stats struct {
			LastRun struct{ Hits, Misses int } `json:"last_run"`
		}
		check(json.Unmarshal([]byte(p.run(job.path, "vrift", "stats", "--json")), &stats))
		require(stats.LastRun.Hits > stats.LastRun.Misses, "the archive gave few hits: %+v", stats.LastRun)
		p.stopDaemon()
	}
	plain := &checkout{cargoProject: p}
	b.compare(p.title+", in a fresh home with an archive", plain.building("plain", plain.renew), restored.wanting(atMost(0.08)))
}
