package tests

import (
	"cmp"
	"os"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/vrift/vrift/cas"
)

func init() {
	commands["stored"] = stored
	commands["damage"] = damage
}

// objectOf returns the path of the object that holds one line of text.
func objectOf(ts *testscript.TestScript, line string) string {
	store, err := cas.Open(cmp.Or(ts.Getenv("VRIFT_CAS_ROOT"), ts.Getenv("VRIFT_HOME")+"/cas"))
	ts.Check(err)
	return store.Path(cas.Sum([]byte(line + "\n")))
}

// stored checks that the store has a file that consists of the line: [!] stored LINE
func stored(ts *testscript.TestScript, negated bool, args []string) {
	if _, err := os.Stat(objectOf(ts, args[0])); (err != nil) != negated {
		ts.Fatalf("is %q stored? %v", args[0], err == nil)
	}
}

// damage harms such a file: damage truncate|alter|delete LINE. An altered one
// keeps its size and time, as after a fault of the disk.
func damage(ts *testscript.TestScript, _ bool, args []string) {
	path := objectOf(ts, args[1])
	ts.Check(os.Remove(path))
	switch args[0] {
	case "truncate":
		ts.Check(os.WriteFile(path, []byte(args[1][:1]), cas.ObjectMode))
	case "alter":
		ts.Check(os.WriteFile(path, []byte(args[1]+"!"), cas.ObjectMode))
		ts.Check(os.Chtimes(path, time.Time{}, time.Unix(cas.VerifiedTime, 0)))
	}
}
