package proccache

import (
	"bytes"
	"encoding/binary"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/observe"
	"github.com/vrift/vrift/internal/proccache/entry"
	"github.com/vrift/vrift/internal/proccache/environ"
	"github.com/vrift/vrift/internal/proccache/profile"
	"github.com/vrift/vrift/internal/proccache/stdin"
	"github.com/vrift/vrift/internal/runlog"
	"github.com/vrift/vrift/internal/wire"
)

// job is one command on its way through the cache.
type job struct {
	*Cache
	observe.Start
	tool        *profile.Profile
	began       time.Time
	subject     string
	args        []string // without the program, and with the words of response files
	ignored     []string // the variables that are not in the key
	aliases     []string
	programDirs []string // PATH, if that is left out of the key
	barren      []string // directories of the library path that hold no library
	anywhere    bool     // whether the directory is left out of the key

	parts  []part
	key    entry.Key
	stdin  *stdin.Input // nil if it does not matter
	others *stdin.Others
	shelf  *entry.Shelf

	refusal  *runlog.Cause // why the command can be neither replayed nor stored
	miss     *runlog.Cause // why no entry was replayed; nil if the key has none
	expected *candidate    // the hit that is being verified
	damaged  cas.Digest    // the valid entry that could not be replayed
}

// part is one ingredient of a key.
type part struct {
	kind  partKind
	name  string // may be stored in clear
	value string
}

type partKind uint8

// The kinds of parts, in the order in which they best explain a miss.
const (
	partVariable partKind = iota
	partDirectory
	partSetting
	partArgument
	partSource
)

// keyVersion changes whenever entries of earlier releases must not be replayed.
const keyVersion = "vrift-key 1"

func (c *Cache) newJob(s observe.Start, p *profile.Profile) *job {
	j := &job{Cache: c, Start: s, tool: p, others: &stdin.Others{}, began: time.Now()}
	j.args = j.expand(s.Args[1:], s.Dir, 0)
	j.subject = c.display(p.Subject(j.args))
	j.aliases = randomNames(p, s.Dir, s.Args)

	var keyed []string
	keyed, j.ignored = c.env.Split(s.Env)
	j.parts = make([]part, 0, len(keyed)+len(s.Args)+8)
	for _, v := range keyed {
		j.parts = append(j.parts, part{partVariable, environ.Name(v), j.forKey(v)})
	}
	if j.anywhere = p.IsQuery(j.args); !j.anywhere {
		j.parts = append(j.parts, part{partDirectory, "", s.Dir + "\x00" + j.logicalDir()})
	}
	j.parts = append(j.parts,
		part{partSetting, "the program's path", s.Path + "\x00" + s.Args[0]},
		part{partSetting, "the umask", strconv.Itoa(int(s.Umask))},
		part{partSetting, "the [cache] configuration", strings.Join(slices.Concat(c.opts.Config.IgnoreEnv, []string{"="}, c.opts.Config.KeepEnv), " ")},
		part{partSetting, "standard input", j.inspectDescriptors()})
	j.parts = append(j.parts, part{partSetting, "the set of inherited descriptors", j.others.Shape})
	for i, arg := range s.Args[1:] {
		if !p.IsDisplay(arg) {
			j.parts = append(j.parts, part{partArgument, "", arg})
		}
		if p.IsSource(arg) && s.Args[i] != "-o" {
			j.parts = append(j.parts, part{partSource, arg, j.content(absolute(s.Dir, arg))})
		}
	}

	text := append(make([]byte, 0, 16<<10), keyVersion...)
	for i := range j.parts {
		j.parts[i].value = withPlaceholders(j.parts[i].value, j.aliases)
		text = wire.AppendString(append(text, byte(j.parts[i].kind)), j.parts[i].value)
	}
	j.key = entry.Key(cas.Sum(binary.AppendUvarint(text, uint64(len(j.aliases)))))
	return j
}

// logicalDir returns PWD if that is another name of the directory. Shells and
// compilers then use it in place of the real one.
func (j *job) logicalDir() string {
	pwd, _ := environ.Lookup(j.Env, "PWD")
	if pwd == j.Dir || !path.IsAbs(pwd) {
		return ""
	}
	named, err := j.opts.View.Look(pwd, true)
	if err != nil {
		return ""
	}
	if dir, err := j.opts.View.Look(j.Dir, true); err != nil || dir.Dev != named.Dev || dir.Ino != named.Ino {
		return ""
	}
	return pwd
}

func (j *job) content(file string) string {
	info, err := j.opts.View.Look(file, true)
	if err != nil || info.Mode&unix.S_IFMT != unix.S_IFREG {
		return ""
	}
	d, _ := j.prober.Digest(info)
	return string(d[:])
}

// inspectDescriptors returns the key's part for standard input.
func (j *job) inspectDescriptors() string {
	// A tool that is told to read a pipe is about to get all of it. Any other
	// pipe may stay open for ever, and is hardly worth a wait.
	patience := 100 * time.Millisecond
	if !j.tool.Known() && !j.tool.Inert {
		patience = 10 * time.Millisecond
		fds, _ := j.jobserver()
		j.others, j.refusal = stdin.InspectOthers(j.PID, fds)
	}
	if j.refusal != nil || !j.tool.ReadsStdin(j.args) || j.Closed[0] {
		return ""
	}
	j.stdin, j.refusal = stdin.Inspect(j.PID, patience)
	if j.stdin.Digest.IsZero() {
		return ""
	}
	return string(j.stdin.Digest[:])
}

// jobserver returns the descriptors and paths that lead to the jobserver.
func (j *job) jobserver() (fds []int, paths []string) {
	for _, name := range environ.Jobs {
		flags, _ := environ.Lookup(j.Env, name)
		for _, flag := range strings.Fields(flags) {
			option, auth, _ := strings.Cut(flag, "=")
			if option != "--jobserver-auth" && option != "--jobserver-fds" {
				continue
			}
			if fifo, ok := strings.CutPrefix(auth, "fifo:"); ok {
				paths = append(paths, fifo)
			}
			for number := range strings.SplitSeq(auth, ",") {
				if fd, err := strconv.Atoi(number); err == nil && fd > 2 {
					fds, paths = append(fds, fd), append(paths, "/dev/fd/"+number, "/proc/self/fd/"+number)
				}
			}
		}
	}
	return fds, paths
}

// expand adds the words of response files to args. They serve to recognize
// options; the files themselves are inputs like any other.
func (c *Cache) expand(args []string, dir string, depth int) []string {
	const maxDepth = 4
	all := slices.Clip(args)
	for _, arg := range args {
		if name, ok := strings.CutPrefix(arg, "@"); ok && depth < maxDepth {
			words := strings.FieldsFunc(string(c.readFile(absolute(dir, name))), func(r rune) bool {
				return r <= ' ' || r == '"' || r == '\''
			})
			all = append(all, c.expand(words, dir, depth+1)...)
		}
	}
	return all
}

// maxRead is the size of the largest file that is searched for names.
const maxRead = 64 << 20

// readFile returns a regular file's content, or nil.
func (c *Cache) readFile(file string) []byte {
	info, err := c.opts.View.Look(file, true)
	if err != nil || info.Mode&unix.S_IFMT != unix.S_IFREG || info.Size > maxRead {
		return nil
	}
	f, err := c.opts.View.Open(info.Path)
	if err != nil {
		return nil
	}
	defer f.Close()
	data := make([]byte, info.Size)
	n, _ := io.ReadFull(io.NewSectionReader(f, 0, info.Size), data)
	return data[:n]
}

// display shortens the paths in text that lie in the workspace.
func (c *Cache) display(text string) string {
	prefix := c.visibleRoot + "/"
	return strings.ReplaceAll(strings.TrimPrefix(text, prefix), " "+prefix, " ")
}

func (j *job) close() {
	if j.shelf != nil {
		j.shelf.Close()
		j.shelf = nil
	}
	j.closeDescriptors()
}

func (j *job) closeDescriptors() {
	j.others.Close()
	j.others = &stdin.Others{}
	if j.stdin != nil {
		j.stdin.Close()
		j.stdin = nil
	}
}

// process starts the command's line in the run's record. The entry is nil if
// there is none.
func (j *job) process(outcome runlog.Outcome, r observe.Result, e *entry.Entry) runlog.Process {
	const maxMessages = 32 << 10
	p := runlog.Process{
		Program: path.Base(j.Path), Subject: j.subject, Outcome: outcome, Seconds: time.Since(j.began).Seconds(),
	}
	messages := j.diagnostics(r, r.Status != 0)
	p.Messages = string(messages[:min(len(messages), maxMessages)])
	if e != nil {
		p.Bytes = e.Bytes()
		for _, o := range e.Outputs {
			if o.IsFile() {
				p.Files = append(p.Files, runlog.File{Path: o.Path, Digest: o.Digest})
			}
		}
	}
	return p
}

func (j *job) log(p runlog.Process, cause *runlog.Cause) {
	if cause != nil {
		p.Cause = &runlog.Cause{Reason: cause.Reason, Detail: j.display(cause.Detail)}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	p.Start = j.began.Sub(j.run.Started).Seconds()
	j.run.Add(p)
}

// diagnostics returns what the command printed for people.
func (j *job) diagnostics(r observe.Result, stdoutToo bool) []byte {
	var all, kept []byte
	for _, c := range r.Output {
		if c.Stream == 2 || j.Merged || stdoutToo {
			all = append(all, c.Data...)
		}
	}
	if j.tool.Chatter == "" {
		return all
	}
	for line := range bytes.Lines(all) {
		if !bytes.HasPrefix(line, []byte(j.tool.Chatter)) {
			kept = append(kept, line...)
		}
	}
	return kept
}
