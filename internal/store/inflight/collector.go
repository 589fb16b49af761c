package inflight

import (
	"errors"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/base/filelock"
)

// Collector is the side of the one process that may delete objects.
type Collector struct {
	root        string
	turn, burst *os.File
	read        map[string]int64 // how many refs of each log are known
}

// Collect waits for any other collector of the store at root. Read the
// references that are recorded elsewhere only after it has returned.
func Collect(root string) (c *Collector, err error) {
	c = &Collector{root: root, read: map[string]int64{}}
	if c.turn, err = filelock.Open(root, os.O_RDONLY, unix.LOCK_EX); err != nil {
		return nil, err
	}
	_ = os.Mkdir(root+"/objects", 0o700)
	if c.burst, err = filelock.Prepare(root+"/objects", os.O_RDONLY); err == nil {
		err = c.eachIdle(func(log *os.File, _ string) error { return log.Truncate(0) })
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close lets the next collector in.
func (c *Collector) Close() {
	_ = c.burst.Close()
	filelock.Close(c.turn)
}

func (c *Collector) logs() ([]fs.DirEntry, error) {
	logs, err := os.ReadDir(logDir(c.root))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return logs, err
}

// eachIdle visits the logs that have no writer, and keeps writers off meanwhile.
func (c *Collector) eachIdle(visit func(log *os.File, name string) error) error {
	logs, err := c.logs()
	for i := 0; err == nil && i < len(logs); i++ {
		var f *os.File
		if f, err = tryLock(logDir(c.root)+"/"+logs[i].Name(), os.O_RDWR, unix.LOCK_EX); f != nil {
			err = visit(f, logs[i].Name())
			filelock.Close(f)
		}
	}
	return err
}

// Abandoned visits those of the temporary files at paths whose writers are gone.
// The paths must have been listed before the call.
func (c *Collector) Abandoned(paths []string, visit func(path string)) error {
	byLog := map[string][]string{}
	for _, path := range paths {
		log, _, _ := strings.Cut(path[strings.LastIndexByte(path, '/')+1:], "-")
		byLog[log] = append(byLog[log], path)
	}
	return c.eachIdle(func(_ *os.File, name string) error {
		for _, path := range byLog[name] {
			visit(path)
		}
		return nil
	})
}

// Burst calls act with the objects that writers have come to hold since the last burst, and
// lets them hold no more until act returns. Writers wait for it, so it must be brief.
func (c *Collector) Burst(act func(held []Ref) error) error {
	if err := filelock.Lock(c.burst); err != nil {
		return err
	}
	defer filelock.Unlock(c.burst)
	logs, err := c.logs()
	var held []Ref
	for i := 0; err == nil && i < len(logs); i++ {
		held, err = c.appendNews(held, logs[i].Name())
	}
	if err != nil {
		return err
	}
	return act(held)
}

func (c *Collector) appendNews(held []Ref, name string) ([]Ref, error) {
	f, err := os.Open(logDir(c.root) + "/" + name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	from := c.read[name]
	to, err := readCount(f)
	if err != nil || to <= from {
		return held, err
	}
	data := make([]byte, (to-from)*RefSize)
	if _, err := f.ReadAt(data, countSize+from*RefSize); err != nil {
		return nil, err
	}
	c.read[name] = to
	return append(held, Decode(data)...), nil
}
