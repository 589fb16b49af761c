package main

import (
	"encoding/json"
	"time"

	"github.com/vrift/vrift/internal/cache/remote/remotetest"
)

func init() { register("remote", compareRemotes) }

func compareRemotes(b *bench) {
	nginx := must(remotetest.StartNginx(b.dir()))
	defer nginx.Close()
	distant := remotetest.Proxy(nginx.URL, remotetest.Delay(30*time.Millisecond))
	defer distant.Close()
	dead := remotetest.Proxy(nginx.URL, remotetest.Hang)
	defer dead.Close()

	p := fortyCrates(b)
	p.run(p.source, "cargo", "fetch", "--locked")
	// Every turn is a new machine: an empty home, and a fresh clone.
	through := func(name, url string, downloads bool) contender {
		c := &checkout{cargoProject: p, wrapper: []string{"env", "VRIFT_REMOTE=" + url, "vrift", "run"}}
		turn := c.building(name, func() { p.newHome(); c.renew() })
		turn.check = func() {
			c.verify()
			var stats struct {
				LastRun struct {
					Misses     int
					RemoteHits int `json:"remote_hits"`
				} `json:"last_run"`
			}
			check(json.Unmarshal([]byte(p.run(c.path, "vrift", "stats", "--json")), &stats))
			require(downloads == (stats.LastRun.RemoteHits > stats.LastRun.Misses), "%s: %+v", name, stats.LastRun)
			p.stopDaemon()
		}
		return turn
	}
	through("filling", nginx.URL+"/open", false).turn()

	const cold = "vrift, cold, no remote"
	silent := through("vrift, cold, remote never answers", dead.URL+"/open", false).wanting(addsAtMost(2 * time.Second))
	silent.against = cold
	plain := &checkout{cargoProject: p}
	b.compare(p.title+", on a machine with an empty store",
		plain.building("plain", plain.renew),
		through("vrift, warm remote", nginx.URL+"/open", true).wanting(atMost(0.15)),
		through("vrift, warm remote, 30 ms a request", distant.URL+"/open", true).wanting(atMost(0.25)),
		through(cold, "off", false),
		silent,
	)
}
