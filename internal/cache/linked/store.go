package linked

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/store/home"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// Which selects records.
type Which func(*Record) bool

// The selections.
var (
	// FirstBuilds are what other checkouts are likely to want.
	FirstBuilds Which = func(r *Record) bool { return r.Kind == Built }
	// Orphans take space of their own, which only the store's cap would give back.
	Orphans Which = (*Record).orphaned
)

// Store makes ordinary entries of the chosen records.
func (s Set) Store(store *cas.Store, chosen Which) (err error) {
	s.each(chosen, func(r *Record) { err = errors.Join(err, s.StoreOne(store, r)) })
	return err
}

// Remove deletes the chosen records.
func (s Set) Remove(chosen Which) { s.each(chosen, (*Record).Remove) }

func (s Set) each(chosen Which, visit func(*Record)) {
	keys, _ := os.ReadDir(s.dir())
	for _, key := range keys {
		dir := s.dir() + "/" + key.Name()
		if strings.HasPrefix(key.Name(), draftPrefix) {
			removeIfAbandoned(dir, key)
			continue
		}
		for _, r := range read(dir) {
			if chosen(r) {
				visit(r)
			}
		}
	}
}

// StorePrograms stores all the linked programs of a home.
func StorePrograms(h home.Home) error {
	store, err := h.Store()
	if err != nil {
		return err
	}
	defer store.Release()
	return In(h.Dir).Store(store, func(r *Record) bool { return r.Kind != Seed })
}

// StoreOne makes an ordinary entry of r. If a file has changed, r is merely dropped.
func (s Set) StoreOne(store *cas.Store, r *Record) error {
	if r.Kind == Stored {
		return r.retire()
	}
	batch := store.NewBatch()
	defer batch.Discard()
	e, err := r.stage(batch)
	if err == nil {
		err = s.add(batch, e, r.Kind == Seed)
	} else if errors.Is(err, ErrChanged) || errors.Is(err, portable.ErrTruncated) || errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err != nil {
		return err
	}
	return r.retire()
}

// retire removes a record that has been dealt with, or else notes that it has.
func (r *Record) retire() error {
	if r.Kind == Seed || r.orphaned() {
		r.Remove()
		return nil
	} else if r.Kind == Stored {
		return nil
	}
	text, err := json.Marshal(Record{Version: formatVersion, Kind: Stored, Files: r.Files})
	if err == nil {
		err = atomicfile.WriteFile(r.dir+"/record", text, 0o600)
	}
	if errors.Is(err, fs.ErrNotExist) { // its checkout has built again
		return nil
	}
	return err
}

func (r *Record) stage(batch *cas.Batch) (*entry.Entry, error) {
	e := entry.Decode(r.Entry)
	if e == nil || slices.ContainsFunc(r.Files, func(f File) bool { return f.Output < 0 || f.Output >= len(e.Outputs) }) {
		return nil, ErrChanged
	}
	for i, file := range r.Files {
		o := &e.Outputs[file.Output]
		f, err := r.Open(i, o.Size)
		if err != nil {
			return nil, err
		}
		if r.Kind == Seed {
			o.Digest, o.Size, err = batch.AddNewFile(f)
		} else {
			err = portable.With(f, func(data []byte) (err error) {
				o.Digest, err = r.stageProgram(batch, e, data)
				return err
			})
			// The mapping shows any later write, so the check comes last.
			if scan, failed := portable.ScanFile(f, o.Size); err == nil && (failed != nil || scan.Checksum() != file.Checksum) {
				err = ErrChanged
			}
		}
		if err = errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
	}
	return e, nil
}

// stageProgram adds the stored form of a program, and ties e to its checkout if need be.
func (r *Record) stageProgram(batch *cas.Batch, e *entry.Entry, data []byte) (cas.Digest, error) {
	if !r.Opaque {
		r.Names.Restore(data)
	}
	if r.Names.FoundIn(data) || r.Mapped && portable.Misapplied(data) {
		e.Conditions = slices.Insert(e.Conditions, 0, r.IfBaked)
	}
	return batch.Add(data)
}

// AddSeed commits a batch that holds the files of the seed e, and makes that its key's only one.
func (s Set) AddSeed(batch *cas.Batch, e *entry.Entry) error { return s.add(batch, e, true) }

func (s Set) add(batch *cas.Batch, e *entry.Entry, isSeed bool) error {
	d, err := batch.Add(e.Encode())
	if err == nil && isSeed { // which may never be used
		err = batch.CommitUnverified()
	} else if err == nil {
		err = batch.Commit()
	}
	if err != nil {
		return err
	}
	index, err := entry.OpenIndex(entry.Dir(s.home))
	if err != nil {
		return err
	}
	keyFile, err := index.KeyFile(e.Key)
	if err != nil {
		return err
	}
	defer keyFile.Close()
	var old cas.Digest
	if slots := keyFile.Slots(); isSeed && len(slots) > 0 {
		old = slots[0].Entry
	}
	return keyFile.Add(d, old)
}
