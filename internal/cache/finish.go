package cache

import (
	"bytes"
	"cmp"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/base/fault"
	"github.com/vrift/vrift/internal/cache/entry"
	"github.com/vrift/vrift/internal/cache/footprint"
	"github.com/vrift/vrift/internal/cache/runlog"
	"github.com/vrift/vrift/internal/cache/toolchain"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// Finish implements observe.Recording. It copies and delivers the outputs while the
// parent waits, and leaves flushing them to the background.
func (r *recording) Finish(result observe.Result) {
	result.Output = coalesce(result.Output)
	for i, chunk := range result.Output {
		result.Output[i].Data = []byte(r.names.TrueText(string(chunk.Data)))
	}
	batch := r.opts.Store.NewBatch()
	e, replaced, refusal := r.newEntry(result, batch)
	if r.outer != nil && e != nil {
		r.outer.absorb(r.job, e)
	} else if r.outer != nil {
		r.outer.files.Refuse(runlog.Because(refusal.Reason, "its %s: %s", path.Base(r.Path), refusal.Detail))
	}
	if refusal != nil {
		r.deliverWritten(nil)
	} else {
		r.deliverWritten(e.Outputs)
		r.bindLater(r.bulkOf(e, func(file string) bool { return slices.Contains(replaced, file) }))
	}
	if refusal != nil || r.belongs != "" {
		r.noteBaked(r.writtenFiles())
	}
	r.end()
	discard := func() {
		if batch.Discard(); r.program != nil {
			r.program.draft.Discard()
		}
	}
	if refusal != nil {
		discard()
		r.close()
		r.log(r.process(runlog.NotCached, result, nil), refusal)
		return
	}
	p := r.process(runlog.Miss, result, e)
	r.inBackground(r.key, func() {
		defer r.close()
		defer discard()
		replaced := r.damaged
		if r.expected != nil {
			if replaced = r.expected.slot.Entry; r.verify(e) {
				p.Outcome = runlog.Hit
				r.log(p, nil)
				return
			}
		}
		if r.miss == nil {
			r.miss = r.explainNewKey()
		}
		if err := r.store(e, batch, replaced); err != nil {
			p.Outcome, p.Files, r.miss = runlog.NotCached, nil, runlog.Because(runlog.StoreFailed, "%v", err)
		}
		r.log(p, r.miss)
	})
	if r.stateName != "" && r.belongs == "" && !r.tainted && (r.program == nil || !r.knowsPath) && result.Status == 0 {
		r.inBackground(r.seedKey(), func() { r.harvest(r.stateDir, r.stateName, r.undeclared) })
	}
}

// A build's last output is often its largest, and the user would wait for it to reach
// the disk. So large outputs are flushed only after a delay. If the run ends first,
// they are stored unverified, and are flushed and hashed when they are first used.
const (
	largeOutputs = 4 << 20
	flushDelay   = 100 * time.Millisecond
)

// store puts the objects in the store before the index names them.
func (r *recording) store(e *entry.Entry, batch *cas.Batch, replaced cas.Digest) error {
	if r.program != nil {
		return r.putLinked(e, batch)
	}
	commit := batch.Commit
	if e.Bytes() >= largeOutputs {
		select {
		case <-r.ending:
			commit = batch.CommitUnverified
		case <-time.After(flushDelay):
		}
	}
	d, err := batch.Add(r.encode(e))
	if err == nil {
		err = commit()
	}
	if err == nil {
		err = fault.At("record.stored")
	}
	if err == nil {
		err = r.keyFile.Add(d, replaced)
	}
	if err == nil {
		r.offer(d)
	}
	return err
}

// newEntry returns the finished command's entry, with true names, and the outputs
// that have replaced real files. It may come with a refusal, for an outer recording.
func (r *recording) newEntry(result observe.Result, batch *cas.Batch) (*entry.Entry, []string, *runlog.Cause) {
	e := &entry.Entry{Key: r.key, Duration: time.Since(r.started), Aliases: r.aliases, Result: result}
	printed := streams(e.Result)
	// A program that probes a compiler learns as much from its failure.
	failure := r.judge(result)
	if failure != nil && (r.outer == nil || result.Status != 1<<8 || r.unlisted || toolchain.Transient(string(r.diagnostics(result, true)))) {
		return nil, nil, failure
	}
	refusal := r.files.Refusal()
	if refusal == nil && len(printed[1])+len(printed[2]) > observe.MaxOutput {
		refusal = runlog.Because(runlog.TooLarge, "printed more than %d MiB", observe.MaxOutput>>20)
	}
	if refusal == nil {
		refusal = r.others.Unused()
	}
	if refusal == nil && r.stdin != nil {
		e.Consumed, refusal = r.stdin.Consumed()
	}
	if refusal != nil {
		return nil, nil, refusal
	}
	stage := func(info observe.Info) (cas.Digest, int64, error) { return r.stage(batch, info) }
	effects, refusal := r.files.Effects(stage, func(read []string) bool {
		return toolchain.Stamped(printed[1]) || r.tool.UsesTimes != nil && r.tool.UsesTimes(r.call, slices.DeleteFunc(read, r.isInstalled))
	})
	if refusal != nil {
		return nil, nil, refusal
	}
	e.Inputs, e.Outputs = effects.Inputs, effects.Outputs
	if refusal = cmp.Or(r.addConditions(e, effects), r.carryInputs(e)); refusal != nil {
		return nil, nil, refusal
	}
	return e, effects.Replaced, failure
}

func (r *recording) addConditions(e *entry.Entry, effects footprint.Effects) *runlog.Cause {
	r.state.Lock()
	defer r.state.Unlock()
	if r.tool.ClockCounts && len(r.unshimmed) > 0 {
		return runlog.Because(runlog.Clock, "it ran a static program, which may have read the clock")
	}
	if r.calendar && !r.tool.Test && r.showsTime(e) {
		return runlog.Because(runlog.Clock, "its output holds the current date or time")
	}
	names := slices.Concat(r.variables(e), r.settings(e, effects), r.surroundings(e))
	if r.tool.Test {
		names = append(names, expiry())
	}
	if r.judgePaths(e, effects.Escape); r.belongs != "" {
		names = slices.Insert(names, 0, onCheckout+r.belongs)
	}
	for _, name := range names {
		e.Conditions = append(e.Conditions, r.condition(name))
	}
	if r.tool.AsksForVariables {
		table := r.libraries()
		sought := table.sought(e)
		if (!r.scripted || r.tool.Authored) && table.narrow(e) {
			e.Conditions = append(e.Conditions, r.conditionOf(onLibraries+sought, table.describe(sought)))
		}
		if r.searchesLibraries {
			e.Conditions = append(e.Conditions, r.condition(onLibraryPath+r.soughtOnPath(sought, e)))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.sought)) {
		if e.Conditions = append(e.Conditions, r.sought[name]); r.sought[name] != r.condition(name) {
			_, file, _ := strings.Cut(name, " ")
			return runlog.Because(runlog.Raced, "%s came or went during the run", file)
		}
	}
	return nil
}

// showsTime reports whether the output holds the time of the run in a common
// form. Python and others ask for the local time merely to start, so for
// unknown programs the request alone says nothing.
func (r *recording) showsTime(e *entry.Entry) bool {
	var forms []string
	for _, t := range []time.Time{r.started, time.Now()} {
		forms = append(forms, strconv.FormatInt(t.Unix()/100, 10))
		for _, layout := range []string{"15:04", "2006-01-02", "20060102", "Jan _2"} {
			forms = append(forms, t.Format(layout), t.UTC().Format(layout))
		}
	}
	shows := func(text []byte) bool {
		return portable.IsText(text) && slices.ContainsFunc(forms, func(form string) bool { return bytes.Contains(text, []byte(form)) })
	}
	printed := streams(e.Result)
	return slices.ContainsFunc(printed[:], shows) ||
		slices.ContainsFunc(e.Outputs, func(o entry.Output) bool { return o.IsFile() && shows(r.call.Read(o.Path)) })
}

// settings returns the conditions of e that are not about variables.
func (r *recording) settings(e *entry.Entry, effects footprint.Effects) (names []string) {
	add := func(name string, matters bool) {
		if matters {
			names = append(names, name)
		}
	}
	unknown, diagnostics := !r.tool.KeepsToItsStreams, r.diagnostics(e.Result, false)
	add(onCPU, r.native || effects.CPU)
	add(onStreams, unknown || len(e.Result.Output) > 0 || r.Closed[1] || r.Closed[2])
	add(onDisplay, unknown || len(diagnostics) > 0)
	add(onWidth+strconv.Itoa(enoughWidth(diagnostics)), effects.TTY && len(diagnostics) > 0)
	// What has not read an open pipe does not read any other input either.
	add(onStdin, r.tool.ReadsStdin(r.call.Args) && (r.stdin == nil || !r.stdin.Open))
	add(onDirectory, r.anywhere &&
		(r.usedDir.Load() || r.scripted || len(e.Outputs) > 0 || bytes.Contains(r.diagnostics(e.Result, true), []byte(r.Dir))))
	return names
}

// judge refuses a failure that might not happen again.
func (r *recording) judge(result observe.Result) *runlog.Cause {
	switch status := syscall.WaitStatus(result.Status); {
	case status.Signaled():
		return runlog.Because(runlog.Interrupted, "was ended by a signal (%v)", status.Signal())
	case status.ExitStatus() == 0:
	case status.ExitStatus() != 1 || r.unlisted || !r.tool.Deterministic(string(r.diagnostics(result, false))):
		// An unlisted directory may lack what the command failed to find.
		return runlog.Because(runlog.Failed, "exited with status %d", status.ExitStatus())
	}
	return nil
}

func coalesce(chunks []observe.Chunk) []observe.Chunk {
	var joined []observe.Chunk
	for _, c := range chunks {
		if last := len(joined) - 1; last >= 0 && joined[last].Stream == c.Stream {
			joined[last].Data = append(joined[last].Data, c.Data...)
		} else if len(c.Data) > 0 {
			joined = append(joined, observe.Chunk{Stream: c.Stream, Data: slices.Clone(c.Data)})
		}
	}
	return joined
}

// streams returns what was printed, by descriptor.
func streams(r observe.Result) (printed [3][]byte) {
	for _, c := range r.Output {
		printed[c.Stream%3] = append(printed[c.Stream%3], c.Data...)
	}
	return printed
}
