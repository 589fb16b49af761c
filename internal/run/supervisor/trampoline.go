package supervisor

import (
	"context"
	"errors"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/ops"
	"github.com/vrift/vrift/internal/vfs/resolve"
)

// next tells a trampoline what to do: execute a real file, play back a cached
// run, or fork a child whose output it captures. That child asks again, as part
// of the recording.
func (t *trap) next() (int64, error) {
	args, envp, err := t.thread.Strings(t.Args[2])
	if err != nil {
		return 0, err
	}
	env, _, err := t.thread.Strings(envp)
	if err != nil {
		return 0, err
	}
	p := ops.Path{FD: unix.AT_FDCWD, Name: t.pending, Follow: follow}
	if len(args) >= 2 && args[0] == resolve.TrampolineName {
		p.Name, args = args[1], args[2:]
	}
	if p.Name == "" {
		return 0, unix.EINVAL
	}
	if t.recording == nil {
		p.Name, args = t.s.cache.Unforwarded(p.Name, args)
	}
	wanted := t.wanted(p)
	img, err := t.inspectImage(p, wanted || t.recording != nil)
	if err != nil {
		return 0, err
	}
	c := t.command(p, img, args, env)
	if t.recording != nil {
		c.Args = t.recording.arguments(t.process.pid, c.Args)
	}
	if !wanted {
		return t.proceed(p, img, c)
	}
	return t.later(func() (int64, error) { return t.consult(p, img, c) })
}

// proceed has the trampoline execute the command.
func (t *trap) proceed(p ops.Path, img image, c observe.Command) (int64, error) {
	if t.recording != nil {
		t.record(c, img)
	}
	if img.setID && img.program.number != 0 {
		t.s.note(p.Name + " runs without its set-user-ID bit, as a promoted program always does")
	}
	file, args, name := p.Name, c.Args, ""
	if !img.native {
		file, name = img.real, path.Base(p.Name)
		if img.prefix != nil {
			args = slices.Concat(img.prefix, args[min(1, len(args)):])
		}
	}
	t.process.executes(img.program, name)
	plan := resolve.Plan{Kind: resolve.PlanExec, Arguments: len(args), Variables: len(c.Env)}.Bytes()
	for _, text := range slices.Concat([]string{file}, args, c.Env) {
		plan = append(append(plan, text...), 0)
	}
	return t.givePlan(plan)
}

func (t *trap) givePlan(plan []byte) (int64, error) {
	fd, err := unix.MemfdCreate("vrift-plan", unix.MFD_CLOEXEC)
	for err == nil && len(plan) > 0 {
		var n int
		if n, err = unix.Write(fd, plan); err != nil {
			_ = unix.Close(fd)
		}
		plan = plan[max(n, 0):]
	}
	if err != nil {
		return 0, err
	}
	return t.give(fd, true)
}

// consult asks the process cache about a command.
func (t *trap) consult(p ops.Path, img image, c observe.Command) (int64, error) {
	start := observe.Start{Command: c, Umask: t.Umask(), Parent: t.readStatus().Parent.Name(), Elsewhere: t.thread.Mounts() != t.s.mounts}
	if t.recording != nil {
		t.recording.catchUp()
		start.Outer = t.recording.Recording
	}
	var streams [3]unix.Stat_t
	for fd := range streams {
		start.Closed[fd] = unix.Stat(ops.Link(t.TID(), fd), &streams[fd]) != nil
		start.Terminal[fd] = t.Args[4]>>fd&1 != 0
	}
	start.Merged = !start.Closed[1] && !start.Closed[2] && streams[1].Dev == streams[2].Dev && streams[1].Ino == streams[2].Ino

	ctx, stop, err := t.lifetime()
	if err != nil {
		return t.proceed(p, img, c)
	}
	result, observer := t.s.cache.Begin(ctx, start)
	if observer != nil {
		recording := &recording{Recording: observer, disguise: observer.Disguise(), args: c.Args}
		finish := func(r *observe.Result) {
			recording.end(either(t.s.parts.uninstalled(), nil, r))
			stop()
		}
		t.s.recordings.Add(1)
		context.AfterFunc(ctx, func() {
			finish(nil)
			t.s.recordings.Add(-1)
		})
		t.process.change(func() { t.process.forChild, t.process.finishing = recording, finish })
		return t.givePlan(resolve.Plan{Kind: resolve.PlanRecord, Merged: start.Merged, Disguise: recording.shown(0)}.Bytes())
	}
	stop()
	if result == nil {
		return t.proceed(p, img, c)
	}
	t.s.changed()
	plan := resolve.Plan{Kind: resolve.PlanReplay, Status: result.Status}.Bytes()
	for _, chunk := range result.Output {
		plan = resolve.AppendChunk(plan, chunk.Stream, chunk.Data)
	}
	return t.givePlan(plan)
}

// lifetime returns a context that ends when the caller's process does.
func (t *trap) lifetime() (context.Context, func(), error) {
	fd, err := unix.PidfdOpen(int(t.process.pid), unix.O_NONBLOCK)
	if err != nil {
		return nil, nil, err
	}
	pidfd := os.NewFile(uintptr(fd), "pidfd")
	conn, err := pidfd.SyscallConn()
	if err != nil {
		return nil, nil, errors.Join(err, pidfd.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		_ = conn.Read(func(fd uintptr) bool {
			n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			return n > 0
		})
	}()
	return ctx, func() { _ = pidfd.Close() }, nil
}

// The trampoline and the cache have the same limit.
var _ = [1]struct{}{}[resolve.MaxOutput^observe.MaxOutput]

// finish ends the recording of a trampoline's child. A negative descriptor
// means that the output is incomplete.
func (t *trap) finish() (int64, error) {
	var finishing func(*observe.Result)
	t.process.change(func() { finishing, t.process.finishing = t.process.finishing, nil })
	if finishing == nil {
		return 0, unix.EINVAL
	}
	return t.later(func() (int64, error) {
		captured, err := os.ReadFile(ops.Link(t.TID(), t.int(4)))
		if err != nil {
			finishing(nil)
			return 0, nil
		}
		result := &observe.Result{Status: t.int(2)}
		for {
			stream, data, rest, ok := resolve.CutChunk(captured)
			if !ok {
				break
			}
			result.Output, captured = append(result.Output, observe.Chunk{Stream: stream, Data: data}), rest
		}
		finishing(result)
		return 0, nil
	})
}
