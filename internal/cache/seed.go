package cache

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// A replay leaves no incremental state, so a checkout's first edit would compile its
// crate in full. A seed is the state that the same command left in another checkout,
// where it saw the same fixed names. It is stored as an entry of its own, whose
// outputs are the state's files, under a key that derives from the command's. The
// compiler checks the state as it checks its own.

// maxSeed is the size of the largest state that is stored.
const maxSeed = 2 << 30

func (j *job) seedKey() entry.Key {
	return entry.Key(cas.Sum(append(slices.Clone(j.key[:]), "seed"...)))
}

// seedDay is a seed's only condition. One of an earlier day is replaced by the next
// command that begins without state of its own.
func seedDay() entry.Condition { return entry.Condition{Name: time.Now().UTC().Format(time.DateOnly)} }

// sow gives the command a seed if it has no state, and reports whether the state
// that it leaves should become the seed.
func (j *job) sow(dir string) (wanted bool) {
	keyFile, err := j.index.KeyFile(j.seedKey())
	if err != nil {
		return false
	}
	defer keyFile.Close()
	slots := keyFile.Slots()
	if len(slots) == 0 {
		return true
	}
	data, _ := j.opts.Store.ReadAll(slots[0].Entry)
	seed := entry.Decode(data)
	if seed == nil || len(seed.Outputs) == 0 {
		return true
	}
	top := dir + seed.Outputs[0].Path
	if names, _ := j.opts.View.List(top); len(names) > 0 {
		return false
	}
	keyFile.Use(slots[0])
	return j.plant(seed, dir, top) != nil || !slices.Contains(seed.Conditions, seedDay())
}

// plant makes the seed's directory appear whole or not at all, since the compiler
// crashes on a part.
func (j *job) plant(seed *entry.Entry, dir, top string) (err error) {
	defer j.opts.Store.Hold()()
	view := j.opts.View
	aside := fmt.Sprint(dir, "/.seed-", j.PID)
	_, _ = view.Mkdir(path.Dir(dir), 0o777&^j.Umask), view.Mkdir(dir, 0o777&^j.Umask) // or they are there
	var made []string
	for _, o := range seed.Outputs {
		file := aside + strings.TrimPrefix(dir+o.Path, top)
		switch {
		case !o.IsFile():
			err = view.Mkdir(file, o.Mode&0o777)
		case !j.opts.Store.Keep(o.Digest, o.Size):
			err = cas.ErrDamaged
		default:
			err = view.Install(file, o.Digest, o.Size, o.Mode&0o777, portable.Edit{})
		}
		if err != nil {
			break
		}
		made = append(made, file)
	}
	if err == nil {
		err = view.Rename(aside, top)
	}
	for i := len(made) - 1; err != nil && i >= 0; i-- {
		_ = view.Remove(made[i])
	}
	return err
}

// harvest stores the state in the directory name of dir as the command's seed.
func (j *job) harvest(dir, name string) {
	batch := j.opts.Store.NewBatch()
	defer batch.Discard()
	seed := &entry.Entry{Key: j.seedKey(), Conditions: []entry.Condition{seedDay()}}
	if j.gather(batch, seed, dir, "/"+name) != nil {
		return
	}
	d, err := batch.Add(seed.Encode())
	if err != nil || batch.CommitUnverified() != nil {
		return
	}
	if keyFile, err := j.index.KeyFile(seed.Key); err == nil {
		defer keyFile.Close()
		var old cas.Digest
		if slots := keyFile.Slots(); len(slots) > 0 {
			old = slots[0].Entry
		}
		_ = keyFile.Add(d, old) // without a seed, a first edit only takes longer
	}
}

var errNoSeed = errors.New("not fit for a seed")

func (j *job) gather(batch *cas.Batch, seed *entry.Entry, dir, rel string) error {
	info, err := j.opts.View.Look(dir+rel, false)
	o := entry.Output{Path: rel, Mode: info.Mode}
	switch {
	case err != nil:
		return err
	case info.Mode&unix.S_IFMT == unix.S_IFDIR:
		seed.Outputs = append(seed.Outputs, o)
		names, err := j.opts.View.List(dir + rel)
		for _, n := range names {
			if err == nil {
				err = j.gather(batch, seed, dir, rel+"/"+n.Name)
			}
		}
		// The compiler may have begun on the next edit meanwhile.
		if again, _ := j.opts.View.List(dir + rel); !slices.Equal(names, again) {
			return errNoSeed
		}
		return err
	case !o.IsFile() || seed.Bytes()+info.Size > maxSeed:
		return errNoSeed
	}
	f, err := j.opts.View.Open(dir + rel)
	if err != nil {
		return err
	}
	defer f.Close()
	o.Digest, o.Size, err = batch.AddNewFile(f)
	seed.Outputs = append(seed.Outputs, o)
	return err
}
