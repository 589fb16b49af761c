package sandbox

import (
	"os"
	"path/filepath"
	"strings"
)

// toolchainEnv returns what compilers and package managers need in order to
// find their installations, caches and registries from another HOME.
func toolchainEnv() []string {
	var env []string
	for name, place := range map[string]string{
		"CARGO_HOME":            ".cargo",
		"RUSTUP_HOME":           ".rustup",
		"PYENV_ROOT":            ".pyenv",
		"GOPATH":                "go",
		"GOCACHE":               ".cache/go-build",
		"GOENV":                 ".config/go/env",
		"NPM_CONFIG_CACHE":      ".npm",
		"NPM_CONFIG_USERCONFIG": ".npmrc",
		"PIP_CONFIG_FILE":       ".config/pip/pip.conf",
	} {
		path := filepath.Join(os.Getenv("HOME"), place)
		if value := os.Getenv(name); value != "" {
			env = append(env, name+"="+value)
		} else if _, err := os.Stat(path); err == nil {
			env = append(env, name+"="+path)
		}
	}
	for _, pair := range os.Environ() {
		for _, prefix := range []string{
			"CARGO_REGISTR", "CARGO_HTTP_", "RUSTUP_TOOLCHAIN=", "GOPROXY=", "GOSUMDB=", "GOMODCACHE=",
			"GOTOOLCHAIN=", "NPM_CONFIG_", "PIP_", "JAVA_HOME=", "SSL_CERT_", "NODE_EXTRA_CA_CERTS=",
			"HTTP_PROXY=", "HTTPS_PROXY=", "NO_PROXY=",
		} {
			if strings.HasPrefix(strings.ToUpper(pair), prefix) {
				env = append(env, pair)
			}
		}
	}
	return env
}
