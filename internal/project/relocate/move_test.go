package relocate

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func judge(t *testing.T, m Move, name, content string) Fix {
	t.Helper()
	fix, err := m.Judge(File{ReaderAt: strings.NewReader(content), Path: name, Size: int64(len(content))})
	if err != nil {
		t.Fatal(err)
	}
	return fix
}

func TestText(t *testing.T) {
	for _, c := range []struct{ from, to, name, text, want string }{
		{"/p/app", "/f/x", "a", "#!/p/app/bin/python\n/p/app:/p/app.", "#!/f/x/bin/python\n/f/x:/f/x."},
		{"/p/app", "/f/x", "a", `-I/p/app -Wl,-rpath,/p/app file:///p/app "\n/p/app"`, `-I/f/x -Wl,-rpath,/f/x file:///f/x "\n/f/x"`},
		{"/p/app", "/f/x", "a", "/p/app2 /p/app-x /p/app.old /mnt/p/app x.dir/p/app ./p/app ${D}/p/app", ""},
		{"/p/my app", "/f/my app/x", "a", `/p/my\ app /p/my$ app /p/my%20app`, `/f/my\ app/x /f/my$ app/x /f/my%20app/x`},
		{"/app", "/.rifts/app/x", "a", "/app/lib http://app/ /usr/src/app", "/.rifts/app/x/lib http://app/ /usr/src/app"},
		{"/app", "/f/x", "node_modules/router/index.js", "route('/app')", ""},
		{"/app", "/f/x", "node_modules/.bin/tool", "cd /app", "cd /f/x"},
		{"/p/app", "/f/x", "a", strings.Repeat(" ", windowSize-3) + "/p/app", strings.Repeat(" ", windowSize-3) + "/f/x"},
	} {
		fix := judge(t, NewMove(c.to, c.from), c.name, c.text)
		if string(fix.Content) != c.want || fix.Action == Drop {
			t.Errorf("%.80q became %.80q (action %d), want %.80q", c.text, fix.Content, fix.Action, c.want)
		}
	}
}

func TestBinaries(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command("sh", "-ec", `
		echo 'int n;' > debug.c; echo "char *s = \"$PWD/data\";" > baked.c; cc -g -c debug.c baked.c
		ar rc debug.a debug.o; ar rc baked.a debug.o baked.o
		cc -shared -o debug.so debug.o; cc -shared -o baked.so debug.o -Wl,-rpath,"$PWD"
		printf '\0%s' "$PWD" > baked.db; head -c 100 debug.a > cut.a; printf '\0%s' "$PWD" >> cut.a`)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	m := NewMove("/fork", dir)
	for name, want := range map[string]Action{
		"debug.o": Drop, "debug.a": Drop, "debug.so": Drop, "node_modules/x/debug.so": Keep, "node_modules/x/baked.so": Drop,
		"baked.o": Drop, "baked.a": Drop, "baked.so": Drop, "baked.db": Drop, "cut.a": Drop,
	} {
		content, err := os.ReadFile(filepath.Join(dir, filepath.Base(name)))
		if err != nil || !m.Mentions(content) {
			t.Fatalf("%s does not hold its directory: %v", name, err)
		}
		if got := judge(t, m, name, string(content)).Action; got != want {
			t.Errorf("%s: action %d, want %d", name, got, want)
		}
	}
}
