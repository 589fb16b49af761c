package cache

import (
	"bytes"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/wire"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/environ"
	"github.com/vrift/vrift/internal/cache/probe"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/stdin"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/cache/toolchain/builtin"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// job is one command on its way through the cache.
type job struct {
	*Cache
	observe.Start
	tool              *toolchain.Tool
	call              toolchain.Call
	outer             *recording // the recording that it is nested in, if any
	prober            *probe.Prober
	began             time.Time
	subject           string
	variablesNow      []string // the environment, normalized
	aliases           []string
	programDirs       []string // PATH, if it does not count whole
	libraryDirs       []string // LD_LIBRARY_PATH, if searchesLibraries
	searchesLibraries bool     // whether that counts only by what is found on it
	anywhere          bool     // whether the directory is left out of the key

	names      portable.Names // zero unless the tool is portable
	opaque     string         // what could hide a path in its outputs
	lock       string         // the file that its builder keeps locked
	wasPending bool           // whether its old bulk was real only for the time being

	parts   []part
	key     entry.Key
	stdin   *stdin.Input // nil if it does not matter
	others  *stdin.Others
	keyFile *entry.KeyFile

	refusal  *runlog.Cause // why the command can be neither replayed nor stored
	miss     *runlog.Cause // why no entry was replayed; nil if the key has none
	edited   bool          // the key has other results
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
const keyVersion = "vrift-key 2"

func (c *Cache) newJob(s observe.Start, tool *toolchain.Tool) *job {
	j := &job{Cache: c, Start: s, tool: tool, prober: c.prober, others: &stdin.Others{}, began: time.Now()}
	j.call = toolchain.Call{Path: s.Path, Root: c.visibleRoot, Args: j.expand(s.Args[1:], s.Dir, 0), Dir: s.Dir, Env: s.Env, Files: c.opts.View}
	j.outer, _ = s.Outer.(*recording)
	j.subject = c.display(tool.Describe(j.call))
	j.variablesNow, j.programDirs = environ.Normalize(s.Env), j.searchedDirs()
	j.libraryDirs, j.searchesLibraries = j.loaderDirs()
	if j.locate(); tool.Whole {
		j.aliases = builtin.All.RandomNames(j.call)
	}
	j.gatherParts()
	if s.Elsewhere {
		j.refusal = runlog.Because(runlog.Unmodelled, "ran in another mount namespace")
	}
	text := append(make([]byte, 0, 16<<10), keyVersion...)
	for i := range j.parts {
		p := &j.parts[i]
		if p.value = withPlaceholders(p.value, j.aliases); p.kind != partSource {
			p.value = j.names.FixText(p.value)
		}
		text = wire.AppendString(append(text, byte(p.kind)), p.value)
	}
	j.key = entry.Key(cas.Sum(fmt.Append(text, len(j.aliases), j.names.Root != "", j.names.Build != "")))
	return j
}

func (j *job) gatherParts() {
	for _, v := range j.variablesNow {
		if name := environ.Name(v); j.inKey(name) {
			j.parts = append(j.parts, part{partVariable, name, v})
		}
	}
	if j.anywhere = j.tool.IsQuery(j.call.Args); !j.anywhere {
		j.parts = append(j.parts, part{partDirectory, "", j.Dir + "\x00" + j.logicalDir()})
	}
	j.parts = append(j.parts,
		part{partSetting, "the program's path", j.Path + "\x00" + j.Args[0]},
		part{partSetting, "the umask", strconv.Itoa(int(j.Umask))},
		part{partSetting, "standard input", j.inspectDescriptors()})
	j.parts = append(j.parts, part{partSetting, "the set of inherited descriptors", j.others.Shape})
	for i, arg := range j.Args[1:] {
		if !j.tool.IsDisplay(arg) {
			j.parts = append(j.parts, part{partArgument, "", arg})
		}
		if j.tool.IsSource(arg) && j.Args[i] != "-o" {
			j.parts = append(j.parts, part{partSource, j.names.Fix(arg), j.content(j.call.Abs(arg))})
		}
	}
}

// logicalDir returns PWD if that is another name of the directory. Shells and
// compilers then use it in place of the real one.
func (j *job) logicalDir() string {
	pwd, _ := observe.Getenv(j.Env, "PWD")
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
	if !j.tool.KeepsToItsStreams {
		patience = 10 * time.Millisecond
		fds, _ := j.jobserver()
		j.others, j.refusal = stdin.InspectOthers(j.PID, fds)
	}
	if j.refusal != nil || !j.tool.ReadsStdin(j.call.Args) || j.Closed[0] {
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
		flags, _ := observe.Getenv(j.Env, name)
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
			words := strings.FieldsFunc(string(toolchain.Call{Dir: dir, Files: c.opts.View}.Read(name)), func(r rune) bool {
				return r <= ' ' || r == '"' || r == '\''
			})
			all = append(all, c.expand(words, dir, depth+1)...)
		}
	}
	return all
}

// display shortens the paths in text that lie in the workspace.
func (c *Cache) display(text string) string {
	prefix := c.visibleRoot + "/"
	return strings.ReplaceAll(strings.TrimPrefix(text, prefix), " "+prefix, " ")
}

func (j *job) close() {
	if j.keyFile != nil {
		j.keyFile.Close()
		j.keyFile = nil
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
	if status := unix.WaitStatus(r.Status); status.Signaled() {
		p.Status = 128 + int(status.Signal())
	} else {
		p.Status = status.ExitStatus()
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
