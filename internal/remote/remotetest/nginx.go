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
func StartNginx(dir string) (*Nginx, error) {
	program, err := exec.LookPath("nginx")
	if err != nil {
		program = "/usr/sbin/nginx"
	}
	// nginx inherits the socket, so the port is never free for another to take.
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	socket, err := listener.File()
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	if err := errors.Join(
		os.MkdirAll(filepath.Join(dir, "files"), 0o755),
		os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, listener.Addr()), 0o644),
		os.WriteFile(filepath.Join(dir, "users"), []byte(User+":{PLAIN}"+Password+"\n"), 0o644),
	); err != nil {
		return nil, err
	}
	cmd := exec.Command(program, "-p", dir, "-c", "nginx.conf", "-e", "error.log")
	cmd.Env, cmd.ExtraFiles = []string{"NGINX=3;"}, []*os.File{socket}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("%w; install nginx, as `make test` does", err)
	}
	// Passing the socket on has made it blocking.
	err = syscall.SetNonblock(int(socket.Fd()), true)
	return &Nginx{"http://" + listener.Addr().String(), dir, cmd}, err
}

// Close stops the server.
func (n *Nginx) Close() {
	_ = n.process.Process.Kill()
	_ = n.process.Wait()
}
