package tests

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/vrift/vrift/internal/cache/remote/remotetest"
)

// The commands of the scripts about remotes:
//
//	server nginx|s3|strict   starts one, names it in $VRIFT_REMOTE, and sets $VRIFT_TEST_SERVER to its address
//	proxy MODE               puts a proxy before it, which notes each request in $WORK/requests
//	machine NAME             enters that machine's copy of $WORK/project, with a store of its own
func init() {
	commands["server"] = startServer
	commands["proxy"] = startProxy
	commands["machine"] = enterMachine
}

func startServer(ts *testscript.TestScript, _ bool, args []string) {
	var address, url string
	switch args[0] {
	case "nginx":
		nginx, err := remotetest.StartNginx(ts.Getenv("WORK") + "/nginx")
		ts.Check(err)
		ts.Defer(nginx.Close)
		address, url = nginx.URL, nginx.URL+"/open"
	case "s3":
		s3 := remotetest.StartS3()
		ts.Defer(s3.Close)
		address, url = s3.URL, "s3://"+remotetest.Bucket+"/cache?endpoint="+s3.URL
		ts.Setenv("AWS_ACCESS_KEY_ID", remotetest.User)
		ts.Setenv("AWS_SECRET_ACCESS_KEY", remotetest.Password)
	case "strict":
		strict := remotetest.StartStrict()
		ts.Defer(strict.Close)
		address, url = strict.URL, strict.URL
	}
	ts.Setenv("VRIFT_TEST_SERVER", address)
	ts.Setenv("VRIFT_REMOTE", url)
	ts.Setenv("VRIFT_REMOTE_TIMEOUT", "30s") // tests share a busy machine
}

func startProxy(ts *testscript.TestScript, _ bool, args []string) {
	var racers sync.WaitGroup
	racers.Add(2)
	hook := map[string]func(http.ResponseWriter, *http.Request) bool{
		"plain": remotetest.Delay(0),
		"slow":  remotetest.Delay(600 * time.Millisecond),
		"dead":  remotetest.Hang,
		"stuck": func(w http.ResponseWriter, r *http.Request) bool {
			return r.Method != http.MethodPut || remotetest.Hang(w, r)
		},
		// Two pushes have both read the branch before either writes it.
		"race": func(_ http.ResponseWriter, r *http.Request) bool {
			if etag := r.Header.Get("If-Match"); etag != "" && strings.Trim(etag, `"0`) != "" {
				racers.Done()
				racers.Wait()
			}
			return true
		},
	}[args[0]]
	log, err := os.OpenFile(ts.Getenv("WORK")+"/requests", os.O_WRONLY|os.O_CREATE|os.O_TRUNC|os.O_APPEND, 0o644)
	ts.Check(err)
	proxy := remotetest.Proxy(ts.Getenv("VRIFT_TEST_SERVER"), func(w http.ResponseWriter, r *http.Request) bool {
		_, _ = log.WriteString(r.Method + " " + r.URL.Path + "\n")
		return hook(w, r)
	})
	ts.Defer(func() {
		proxy.CloseClientConnections()
		proxy.Close()
		_ = log.Close()
	})
	old := ts.Getenv("VRIFT_TEST_PROXY")
	if !strings.Contains(ts.Getenv("VRIFT_REMOTE"), old) || old == "" {
		old = ts.Getenv("VRIFT_TEST_SERVER")
	}
	ts.Setenv("VRIFT_REMOTE", strings.Replace(ts.Getenv("VRIFT_REMOTE"), old, proxy.URL, 1))
	ts.Setenv("VRIFT_TEST_PROXY", proxy.URL)
}

func enterMachine(ts *testscript.TestScript, _ bool, args []string) {
	work, home := ts.Getenv("WORK"), filepath.Join(ts.Getenv("SANDBOX"), "home-"+args[0])
	dir := filepath.Join(work, args[0], "project")
	if _, err := os.Stat(dir); err != nil {
		ts.Check(os.MkdirAll(filepath.Join(work, "project"), 0o755))
		ts.Check(os.CopyFS(dir, os.DirFS(filepath.Join(work, "project"))))
		stop := exec.Command(ts.Getenv("BIN")+"/vrift", "daemon", "stop")
		stop.Env = []string{"VRIFT_HOME=" + home}
		ts.Defer(func() { _ = stop.Run() })
	}
	ts.Setenv("VRIFT_HOME", home)
	ts.Check(ts.Chdir(dir))
}
