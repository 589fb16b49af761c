package enable

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/atomicfile"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Plan is what enabling or disabling changes.
type Plan struct {
	Dir      string   `json:"dir"`      // of the wrappers
	Tools    []string `json:"tools"`    // those that have a wrapper afterwards
	Profiles []Edit   `json:"profiles"` // only those that are not as they should be

	drivers []*toolchain.Driver
	record  record
}

// Edit is the change to one of a shell's start-up files.
type Edit struct {
	Path string `json:"path"`
	Line string `json:"line,omitempty"` // to add; without one, vrift's line is removed
	// Skipped says why the file is left for the user to edit.
	Skipped string `json:"skipped,omitempty"`
}

// record remembers what the profiles themselves cannot tell.
type record struct {
	Version  int      `json:"version"`
	Profiles []string `json:"profiles"` // that were edited
	Created  []string `json:"created"`  // files and directories, parents first
}

const recordFile = rulesDir + "/record.json"

func begin() (p *Plan, user string, err error) {
	p = &Plan{Tools: []string{}, Profiles: []Edit{}}
	if user = os.Getenv("HOME"); !filepath.IsAbs(user) {
		return nil, "", errors.New("HOME is not set to an absolute path; set it to your home directory")
	}
	if !owned(user) {
		return nil, "", fmt.Errorf("HOME is %s, which is not a directory of yours; run this as its owner, without sudo", user)
	}
	if p.Dir, err = Dir(); err != nil {
		return nil, "", err
	}
	// Without the record, only empty files and directories are left behind.
	if text, err := os.ReadFile(filepath.Join(p.Dir, recordFile)); err == nil && json.Unmarshal(text, &p.record) == nil && p.record.Version > version {
		return nil, "", errcode.Newer(filepath.Join(p.Dir, recordFile), p.record.Version, version)
	}
	return p, user, nil
}

// consider adds an edit to the plan, if it would change its file.
func (p *Plan) consider(e Edit) {
	text, err := readProfile(e.Path)
	switch {
	case err != nil && e.Line == "", err == nil && bytes.Equal(text, e.apply(text)):
		return
	case err != nil:
		e.Skipped = err.Error()
	case readOnly(e.Path):
		e.Skipped = "it is read-only"
	}
	p.Profiles = append(p.Profiles, e)
}

func (e Edit) apply(text []byte) []byte {
	if e.Line == "" {
		return withoutLine(text)
	}
	return withLine(text, e.Line)
}

// Prepare returns what Enable would change.
func Prepare() (*Plan, error) {
	p, user, err := begin()
	if err != nil {
		return nil, err
	}
	if strings.ContainsAny(p.Dir, ":\n") {
		return nil, fmt.Errorf("%q cannot be on PATH; set XDG_DATA_HOME to a path without a colon or a line break", p.Dir)
	}
	if p.drivers = installed(); len(p.drivers) == 0 {
		return nil, errcode.New(errcode.NotFound, "no build tool that vrift can wrap is on PATH; install one, and run `vrift enable` again")
	}
	for _, d := range p.drivers {
		p.Tools = append(p.Tools, d.Name)
	}
	for _, file := range profiles(user, false) {
		p.consider(Edit{Path: file, Line: command(file, user, p.Dir)})
	}
	return p, nil
}

// Enable carries out a plan from Prepare. It records what it is about to do first,
// so that Disable can undo any part of it.
func (p *Plan) Enable() error {
	edits := slices.DeleteFunc(slices.Clone(p.Profiles), func(e Edit) bool { return e.Skipped != "" })
	p.record.Version = version
	p.record.creates(p.Dir)
	for _, e := range edits {
		if p.record.creates(e.Path); !slices.Contains(p.record.Profiles, e.Path) {
			p.record.Profiles = append(p.record.Profiles, e.Path)
		}
	}
	text, err := json.Marshal(p.record)
	if err == nil {
		err = os.MkdirAll(filepath.Join(p.Dir, rulesDir), 0o700)
	}
	if err == nil {
		err = atomicfile.WriteFile(filepath.Join(p.Dir, recordFile), text, 0o600)
	}
	if err == nil {
		err = writeWrappers(p.Dir, p.drivers)
	}
	for _, e := range edits {
		if err == nil {
			err = os.MkdirAll(filepath.Dir(e.Path), 0o700)
		}
		if err == nil {
			err = editProfile(e.Path, e.apply)
		}
	}
	return err
}

// creates notes a path that does not exist yet, and the directories that it needs.
func (r *record) creates(path string) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) && !slices.Contains(r.Created, path) {
		r.creates(filepath.Dir(path))
		r.Created = append(r.Created, path)
	}
}

// Disable removes vrift's lines and wrappers, and whatever Enable created that is
// empty without them. It returns what it has changed.
func Disable() (*Plan, error) {
	p, user, err := begin()
	if err != nil {
		return nil, err
	}
	for _, file := range slices.Compact(slices.Sorted(slices.Values(append(profiles(user, true), p.record.Profiles...)))) {
		p.consider(Edit{Path: file})
	}
	for _, e := range p.Profiles {
		if e.Skipped == "" {
			err = errors.Join(err, editProfile(e.Path, e.apply))
		}
	}
	if err == nil {
		err = removeWrappers(p.Dir)
	}
	for _, path := range slices.Backward(p.record.Created) {
		if info, missing := os.Lstat(path); err == nil && missing == nil && (info.IsDir() || info.Size() == 0) {
			_ = os.Remove(path) // a directory that is in use stays
		}
	}
	return p, err
}
