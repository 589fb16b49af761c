package cache

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/store/usage"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// A replay leaves no incremental state, so a checkout's first edit would compile its
// crate in full. A seed is the state that the same command left in another checkout,
// where it saw the same fixed names. It is an entry of its own, whose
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

// seed is an entry of incremental state, with the way to its files.
type seed struct {
	*entry.Entry
	open func(output int) (*os.File, error)
	drop func() // if it turns out to be damaged
}

// findSeed returns the command's seed, the linked one before the stored one, or nil.
func (j *job) findSeed() *seed {
	for _, r := range j.links.Find(j.seedKey()) {
		if e := entry.Decode(r.Entry); e != nil && len(e.Outputs) > 0 {
			return &seed{e, func(output int) (*os.File, error) {
				i, ok := slices.BinarySearchFunc(r.Files, output, func(f linked.File, n int) int { return f.Output - n })
				if !ok {
					return nil, linked.ErrChanged
				}
				return r.Open(i, e.Outputs[output].Size)
			}, r.Remove}
		}
	}
	keyFile, err := j.index.KeyFile(j.seedKey())
	if err != nil {
		return nil
	}
	defer keyFile.Close()
	slots := keyFile.Slots()
	if len(slots) == 0 {
		return nil
	}
	data, _ := j.opts.Store.ReadAll(slots[0].Entry)
	e := entry.Decode(data)
	if e == nil || len(e.Outputs) == 0 {
		return nil
	}
	keyFile.Use(slots[0])
	return &seed{e, func(output int) (*os.File, error) {
		if o := e.Outputs[output]; j.opts.Store.Keep(o.Digest, o.Size) {
			return j.opts.Store.Open(o.Digest, o.Size)
		}
		return nil, cas.ErrDamaged
	}, func() {}}
}

// sow gives the command a seed if it has no state, and reports whether the state
// that it leaves should become the seed.
func (j *job) sow(dir string) (wanted bool) {
	if build, err := j.prober.Look(path.Dir(path.Dir(dir))); err != nil || build.Virtual {
		return false
	}
	s := j.findSeed()
	if s == nil {
		return true
	}
	top := dir + s.Outputs[0].Path
	if names, _ := j.opts.View.List(top); len(names) > 0 {
		return false
	}
	undeclared := renamed(s.Entry, j.names.True, nil).Inputs
	if slices.ContainsFunc(undeclared, func(in entry.Input) bool { _, same := j.prober.Check(&in); return !same }) {
		return true
	}
	if j.plant(s, dir, top) != nil || j.writeList(undeclared) != nil {
		_ = os.RemoveAll(j.real(top)) // or else the compiler checks it as ever
		s.drop()
		return true
	}
	return !slices.Contains(s.Conditions, seedDay())
}

// plant makes the seed's directory appear whole or not at all, since the compiler
// crashes on a part. The files are copies: an older compiler may write to them.
func (j *job) plant(s *seed, dir, top string) error {
	defer j.opts.Store.Hold()()
	aside := j.real(fmt.Sprint(dir, "/.seed-", j.PID))
	defer os.RemoveAll(aside)
	err := os.MkdirAll(path.Dir(aside), fs.FileMode(0o777&^j.Umask))
	var copying errgroup.Group
	copying.SetLimit(4)
	for i, o := range s.Outputs {
		file := aside + strings.TrimPrefix(dir+o.Path, top)
		if err != nil {
			break
		} else if !o.IsFile() {
			err = unix.Mkdir(file, o.Mode&0o777)
			continue
		}
		copying.Go(func() error {
			f, err := s.open(i)
			if err != nil {
				return err
			}
			defer f.Close()
			return ops.WritePlain(file, f, portable.Edit{}, o.Mode&0o777, 0)
		})
	}
	if err = errors.Join(err, copying.Wait()); err != nil {
		return err
	}
	return unix.Rename(aside, j.real(top))
}

// harvest makes the state in the directory name of dir the command's seed. Without one,
// a first edit only takes longer.
func (j *job) harvest(dir, name string, undeclared []entry.Input) {
	e := renamed(&entry.Entry{Key: j.seedKey(), Conditions: []entry.Condition{seedDay()}, Inputs: undeclared}, j.names.Fix, nil)
	var files []linked.File
	if j.list(e, &files, dir, "/"+name) != nil || len(files) == 0 {
		return
	}
	source := func(f linked.File) string { return j.real(dir + e.Outputs[f.Output].Path) }
	draft, err := j.links.Begin(source(files[0]))
	if err != nil {
		j.storeSeed(e, files, source)
		return
	}
	defer draft.Discard()
	for _, f := range files[1:] {
		if draft.Link(source(f)) != nil {
			return
		}
	}
	// One seed serves all checkouts, so it has no owner.
	if j.links.Put(draft, e.Key, "", linked.Record{Kind: linked.Seed, Entry: e.Encode(), Files: files}) == nil {
		usage.Add(j.opts.Store.Root(), e.Bytes())
	}
}

// storeSeed copies a seed that cannot be linked.
func (j *job) storeSeed(e *entry.Entry, files []linked.File, source func(linked.File) string) {
	batch := j.opts.Store.NewBatch()
	defer batch.Discard()
	for _, file := range files {
		f, err := os.Open(source(file))
		if err == nil {
			o := &e.Outputs[file.Output]
			o.Digest, o.Size, err = batch.AddNewFile(f)
			err = errors.Join(err, f.Close())
		}
		if err != nil {
			return
		}
	}
	_ = j.links.AddSeed(batch, e)
}

var errNoSeed = errors.New("not fit for a seed")

// list adds what is at rel below dir to the outputs of a seed.
func (j *job) list(e *entry.Entry, files *[]linked.File, dir, rel string) error {
	info, err := j.prober.Look(dir + rel)
	o := entry.Output{Path: rel, Mode: info.Mode}
	switch {
	case err != nil:
		return err
	case info.Mode&unix.S_IFMT == unix.S_IFDIR:
		e.Outputs = append(e.Outputs, o)
		names, err := j.opts.View.List(dir + rel)
		for _, n := range names {
			if err == nil {
				err = j.list(e, files, dir, rel+"/"+n.Name)
			}
		}
		// The compiler may have begun on the next edit meanwhile.
		if again, _ := j.opts.View.List(dir + rel); !slices.Equal(names, again) {
			return errNoSeed
		}
		return err
	case !o.IsFile() || e.Bytes()+info.Size > maxSeed:
		return errNoSeed
	}
	o.Size, *files = info.Size, append(*files, linked.File{Output: len(e.Outputs), Mtime: info.Mtime})
	e.Outputs = append(e.Outputs, o)
	return nil
}
