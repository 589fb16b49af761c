package proc

import (
	"os"
	"strconv"
	"strings"
)

func parseIDs(words []string) (ids []TID) {
	for _, word := range words {
		if id, err := strconv.Atoi(word); err == nil {
			ids = append(ids, TID(id))
		}
	}
	return ids
}

func listIDs(dir string) []TID {
	f, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer f.Close()
	names, _ := f.Readdirnames(0)
	return parseIDs(names)
}

// Processes lists all that /proc shows.
func Processes() []TID { return listIDs("/proc") }

// Threads lists the process's threads.
func (t TID) Threads() []TID { return listIDs(t.Path("task")) }

// IDs returns the thread's id in each PID namespace, from that of /proc down to its own.
func (t TID) IDs() []TID {
	text, _ := os.ReadFile(t.Path("status"))
	return parseIDs(field(string(text), "\nNSpid:"))
}

// Children lists the process's children, with those that wait to be reaped.
func (t TID) Children() (children []TID) {
	listed := false
	for _, thread := range t.Threads() {
		text, err := os.ReadFile(t.Path("task/" + strconv.Itoa(int(thread)) + "/children"))
		children, listed = append(children, parseIDs(strings.Fields(string(text)))...), listed || err == nil
	}
	if listed {
		return children
	}
	for _, p := range Processes() { // the kernel was built without those files
		if status, _ := p.Status(); status.Parent == t {
			children = append(children, p)
		}
	}
	return children
}

// Descendants lists the processes below this one, parents first.
func (t TID) Descendants() []TID {
	list := t.Children()
	for i := 0; i < len(list); i++ {
		list = append(list, list[i].Children()...)
	}
	return list
}
