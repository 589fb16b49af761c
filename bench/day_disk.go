package main

import (
	"fmt"
	"os"
)

// The suite disk builds one commit in ten worktrees, from an empty cache, and sets the
// space that each tool then takes against one plain build directory.
func init() {
	registerOptional("disk", func(b *bench) {
		const checkouts, one = 10, "one plain target/"
		p := dayProjects["ripgrep"](b)
		rows, figures := []contender{{name: one, unit: "MB"}}, map[string][]float64{}
		for _, t := range b.tools(p) {
			if t.role == asPlain {
				_, outputs := b.newDesk(t, p).buildMany(1)
				figures[one] = []float64{outputs}
			}
			if t.role != asOurs && t.role != asPeer {
				continue
			}
			state, outputs := b.newDesk(t, p).buildMany(checkouts)
			shared, each := contender{name: t.name + ": store and all state", unit: "MB"}, contender{name: t.name + ": each target/", unit: "MB"}
			if t.role == asOurs {
				shared.target, each.target = atMost(1.3), atMost(0.3)
			}
			rows = append(rows, shared, each)
			figures[shared.name], figures[each.name] = []float64{state}, []float64{outputs / checkouts}
		}
		fmt.Printf("\n%s: disk with ten built checkouts\n", p.title)
		printTable(os.Stdout, rows, figures)
	})
}

func (d *desk) buildMany(checkouts int) (state, outputs float64) {
	defer d.close()
	for i := range checkouts {
		if i > 0 {
			d.addWorktree(d.current())
		}
		d.build()
		d.verify()
	}
	processor().onceQuiet()
	return d.disk()
}
