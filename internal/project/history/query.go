package history

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/base/fspath"
	"github.com/vrift/vrift/internal/cache/linked"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/project/buildindex"
	"github.com/vrift/vrift/internal/project/snapshot"
	"github.com/vrift/vrift/internal/vfs/portable"
	"github.com/vrift/vrift/internal/vfs/state"
)

// QueryOptions are the arguments of Query.
type QueryOptions struct {
	Scopes        []string
	Match         string
	Artifact      string // a file whose makers are wanted
	At            string // a reference: the records as they were when it was published
	Limit, Offset int
}

// Query searches the records of runs and commits.
func (p *Project) Query(o QueryOptions) (buildindex.Answer, error) {
	if o.Limit < 0 || o.Offset < 0 {
		return buildindex.Answer{}, errcode.New(errcode.Usage, "--limit and --offset cannot be negative")
	}
	p.importSpool()
	q := buildindex.Query{Scopes: o.Scopes, Match: o.Match, Limit: o.Limit, Offset: o.Offset}
	if o.At != "" {
		r, err := p.resolve(o.At)
		if err == nil && r.workspace == nil { // a workspace means the records as they are now
			q.At, err = p.book.AsOf(r.commit)
		}
		if err != nil {
			return buildindex.Answer{}, err
		}
	}
	if o.Artifact != "" {
		q.Artifact = &buildindex.Sought{Path: p.treePath(o.Artifact)}
		if digest, _ := p.digestOf(q.Artifact.Path); !digest.IsZero() && digest != cas.Sum(nil) {
			for _, d := range append(p.twinsOf(q.Artifact.Path), digest) {
				q.Artifact.Digests = append(q.Artifact.Digests, buildindex.ShortDigest(d))
			}
		}
	}
	return p.book.Query(q)
}

// twinsOf returns the digests under which a delivered file may have been recorded:
// one for each directory above it that may have had a fixed name.
func (p *Project) twinsOf(at string) (twins []cas.Digest) {
	root := p.here.Path
	f, err := os.Open(filepath.Join(root, at))
	if err != nil {
		return nil
	}
	defer f.Close()
	for dir := filepath.Dir(f.Name()); fspath.Within(dir, root); dir = filepath.Dir(dir) {
		if dir != root && !builtin.All.MarksBuild(func(name string) bool { _, err := os.Lstat(dir + "/" + name); return err == nil }) {
			continue
		}
		_ = portable.With(f, func(data []byte) error {
			portable.New(root, dir).Restore(data)
			scan, err := portable.ScanFile(bytes.NewReader(data), int64(len(data)))
			twins = append(twins, cas.Sum(data), linked.StandIn(scan.Checksum(), int64(len(data))))
			return err
		})
		if dir == root {
			break
		}
	}
	return twins
}

// Watch reports what is added to the catalog from now on, as Book.Watch does.
func (p *Project) Watch(ctx context.Context, scopes []string, ready func(), emit func(buildindex.Event) error) error {
	if err := p.book.ImportSpool(); err != nil { // runs that have ended are no news
		return err
	}
	return p.book.Watch(ctx, scopes, ready, emit)
}

// importSpool lets a reader go on with what the catalog has, as on a full disk.
func (p *Project) importSpool() {
	if err := p.book.ImportSpool(); err != nil {
		p.notice("warning: the latest runs are missing: %v", err)
	}
}

// treePath turns a path from the command line into one relative to the
// workspace. A path outside it stays absolute.
func (p *Project) treePath(path string) string {
	if !filepath.IsAbs(path) {
		cwd, _ := unix.Getwd()
		// Within a run, the kernel knows a virtual directory by its stand-in.
		for standIn, shown := range map[string]string{"bound": p.here.Path, "shadow": snapshot.VirtualRoot} {
			if rest, ok := strings.CutPrefix(cwd+"/", filepath.Join(p.here.Path, state.Dir, standIn)+"/"); ok {
				cwd = filepath.Join(shown, rest)
			}
		}
		path = filepath.Join(cwd, path)
	}
	return buildindex.Relative(p.here.Path, filepath.Clean(path))
}

// digestOf returns the digest of a plain or virtual file, which is zero for
// anything else, and whether the path exists.
func (p *Project) digestOf(at string) (digest cas.Digest, exists bool) {
	full := at
	if !filepath.IsAbs(at) {
		full = filepath.Join(p.here.Path, at)
	}
	if info, err := os.Stat(full); err == nil {
		if !info.Mode().IsRegular() {
			return digest, true
		}
		if f, err := os.Open(full); err == nil {
			digest, _, _ = cas.SumFile(f)
			_ = f.Close()
		}
		return digest, true
	}
	area, rel := snapshot.Locate(at)
	if filepath.IsAbs(rel) || checkOwner(p.here) != nil {
		return digest, false
	}
	v, err := state.Open(p.here.Path, p.store)
	if err != nil {
		return digest, false
	}
	defer v.Close()
	e, err := v.Entry(area, rel)
	if e.IsRegular() {
		digest = e.Digest
	}
	return digest, err == nil
}
