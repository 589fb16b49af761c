package main

import (
	"encoding/binary"
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/store/tree"
	"github.com/vrift/vrift/internal/vfs/state"
)

func init() { registerOptional("gc", measureCollection) }

// measureCollection collects a store of a million objects, half of which a
// workspace pins through a manifest that names each of them.
func measureCollection(b *bench) {
	const objects, perDirectory = 1_000_000, 1000
	b.newHome()
	dir := b.dir()
	b.run(dir, "vrift", "init")
	store := must(must(home.At(b.home)).Store())
	batch := store.NewBatch()
	var dirs, files []tree.Entry
	for i := range objects {
		d := plant(store, binary.AppendUvarint(nil, uint64(i)))
		if files = append(files, tree.Entry{Name: strconv.Itoa(i), Mode: unix.S_IFREG | 0o644, Digest: d}); len(files) == perDirectory {
			if i < objects/2 {
				dirs = append(dirs, must(tree.Write(batch, tree.Entry{Name: strconv.Itoa(i), Mode: unix.S_IFDIR | 0o755}, files)))
			}
			files = nil
		}
	}
	top := must(tree.Write(batch, tree.Entry{Mode: unix.S_IFDIR | 0o755}, dirs))
	check(batch.Commit())
	v := must(state.Open(dir, store))
	check(v.Graft(state.Virtual, "pinned", top))
	check(v.Close())
	batch.Discard()
	store.Release()
	b.run(dir, "vrift", "run", "find", "/vrift", "-false")
	b.run(dir, "vrift", "sync")

	var took time.Duration
	compareRounds("gc of a million objects, half of them garbage: peak resident memory", 1, []contender{{
		name: "gc", unit: "MB", against: "-", target: under(500, "500 MB"), measure: func() float64 {
			cmd, began := b.command(dir, "vrift", "gc", "--json"), time.Now()
			var result struct {
				Store struct{ Freed struct{ Objects int } }
			}
			check(json.Unmarshal(must(cmd.Output()), &result))
			took = time.Since(began)
			require(result.Store.Freed.Objects == objects/2, "gc freed %d objects", result.Store.Freed.Objects)
			return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6
		},
	}})
	compareRounds("The time of that collection", 1, []contender{{name: "gc", unit: "s", against: "-", measure: took.Seconds}})
}

// plant makes an empty file under an object's name. A collection never reads a
// file's content, and a million real ones would take 4 GB.
func plant(store *cas.Store, content []byte) cas.Digest {
	d := cas.Sum(content)
	path := store.Path(d)
	if unix.Mknod(path, unix.S_IFREG|cas.ObjectMode, 0) != nil {
		check(os.MkdirAll(filepath.Dir(path), 0o700))
		check(unix.Mknod(path, unix.S_IFREG|cas.ObjectMode, 0))
	}
	return d
}
