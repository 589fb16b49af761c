// Package remotetest runs real cache servers on loopback, for tests and benchmarks.
package remotetest

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// The credentials that the servers want.
const (
	User     = "builder"
	Password = "a-password-for-tests"
	Token    = "a-bearer-token-for-tests"
)

// nginxConfig leaves every limit at its default.
const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
events {}
http {
	access_log access.log;
	client_body_temp_path temp;
	proxy_temp_path temp;
	fastcgi_temp_path temp;
	uwsgi_temp_path temp;
	scgi_temp_path temp;
	server {
		listen %s;
		root files;
		dav_methods PUT;
		create_full_put_path on;
		location /basic/ {
			auth_basic cache;
			auth_basic_user_file users;
		}
		location /bearer/ {
			if ($http_authorization != "Bearer ` + Token + `") { return 401; }
		}
		location /readonly/ {
			alias files/open/;
			limit_except GET { deny all; }
		}
	}
}
`

// Nginx is nginx with WebDAV. Below its URL, /open wants no credentials, /basic
// and /bearer want theirs, and /readonly shows /open but refuses uploads.
type Nginx struct {
	URL string
	Dir string // holds files/ and access.log

	process *exec.Cmd
}

// StartNginx starts a server that keeps everything in dir.
func StartNginx(dir string) (n *Nginx, err error) {
	// Another process may take the port between its choice and nginx's start.
	for range 3 {
		if n, err = startNginx(dir); err == nil {
			break
		}
	}
	return n, err
}

func startNginx(dir string) (*Nginx, error) {
	program, err := exec.LookPath("nginx")
	if err != nil {
		program = "/usr/sbin/nginx"
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	if err := errors.Join(
		free.Close(),
		os.MkdirAll(filepath.Join(dir, "files"), 0o755),
		os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, free.Addr()), 0o644),
		os.WriteFile(filepath.Join(dir, "users"), []byte(User+":{PLAIN}"+Password+"\n"), 0o644),
	); err != nil {
		return nil, err
	}
	cmd := exec.Command(program, "-p", dir, "-c", "nginx.conf", "-e", "error.log")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("%w; install nginx, as `make test` does", err)
	}
	n := &Nginx{"http://" + free.Addr().String(), dir, cmd}
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if _, err := os.Stat(filepath.Join(dir, "nginx.pid")); err == nil { // written once it listens
			return n, nil
		}
	}
	n.Close()
	log, _ := os.ReadFile(filepath.Join(dir, "error.log"))
	return nil, fmt.Errorf("nginx did not start: %s", log)
}

// Close stops the server.
func (n *Nginx) Close() {
	_ = n.process.Process.Kill()
	_ = n.process.Wait()
}
