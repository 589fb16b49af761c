package differential

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// processes is the number of interpreters that take turns on one tree.
const processes = 2

// A side is one half of a comparison: a tree, a plain directory beside it, and
// the interpreters that work on them. Both sides' roots have the same length.
type side struct {
	tree, plain string
	siblings    bool // on both sides
	workers     [processes]*worker
	expander    *strings.Replacer
	contractor  *strings.Replacer
}

// macros stand for what differs between the sides, or is too long to read:
// $V is the tree, $P the plain directory, $V2P and $P2V lead from one to the
// other, and $L is the longest name.
func (s *side) macros() [][2]string {
	route := func(to string) string {
		if s.siblings {
			return "../" + filepath.Base(to) + strings.Repeat("/", len(filepath.Dir(to)))
		}
		// More than enough to reach the root from anywhere, on either side.
		return strings.Repeat("../", 32) + to[1:]
	}
	return [][2]string{
		{"$V2P", route(s.plain)}, {"$P2V", route(s.tree)},
		{"$V", s.tree}, {"$P", s.plain}, {"$L", strings.Repeat("L", 255)},
	}
}

func newSide(tree, plain string, siblings bool) *side {
	s := &side{tree: tree, plain: plain, siblings: siblings}
	var forth, back []string
	for _, m := range s.macros() {
		forth, back = append(forth, m[0], m[1]), append(back, m[1], m[0])
	}
	s.expander, s.contractor = strings.NewReplacer(forth...), strings.NewReplacer(back...)
	return s
}

func (s *side) expand(text string) string   { return s.expander.Replace(text) }
func (s *side) contract(text string) string { return s.contractor.Replace(text) }

func (s *side) do(st step) string {
	return s.contract(s.workers[st.process].ask(s.expand(strings.Join(st.words, " "))))
}

func (s *side) stop() {
	for _, w := range s.workers {
		if w != nil {
			w.stop()
		}
	}
}

// A worker is a running interpreter.
type worker struct {
	cmd     *exec.Cmd
	pid     int // the interpreter's, which is not cmd's under vrift
	in      io.WriteCloser
	out     *os.File
	answers *bufio.Reader
	stuck   bool
}

func startWorker(cmd *exec.Cmd) (*worker, error) {
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, child, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer child.Close()
	cmd.Stdout, cmd.Stderr = child, os.Stderr
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	w := &worker{cmd: cmd, in: in, out: out, answers: bufio.NewReader(out)}
	answer := w.ask("pid")
	if w.pid, err = strconv.Atoi(strings.TrimPrefix(answer, "ok=")); err != nil {
		w.stop()
		return nil, fmt.Errorf("%s: %s", cmd, answer)
	}
	return w, nil
}

func (w *worker) ask(operation string) string {
	fmt.Fprintln(w.in, operation)
	_ = w.out.SetReadDeadline(time.Now().Add(30 * time.Second))
	line, err := w.answers.ReadString('\n')
	if err != nil {
		w.stuck = true
		return "no answer: " + err.Error()
	}
	return strings.TrimSpace(line)
}

func (w *worker) stop() {
	w.in.Close()
	if w.stuck {
		if p, err := os.FindProcess(w.pid); err == nil && w.pid > 0 {
			_ = p.Kill()
		}
		_ = w.cmd.Process.Kill()
	}
	_ = w.cmd.Wait()
	w.out.Close()
}
