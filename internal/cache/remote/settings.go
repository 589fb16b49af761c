// Package remote is the way to a cache server that many machines share.
//
// The network code lives in the executable vrift-remote, because linking it
// would slow the start of every run. This package holds the settings, and the
// client that starts that executable and talks to it.
package remote

import (
	"cmp"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
)

// The failures of a remote.
const (
	NotConfigured errcode.Code = "no_remote"
	Unavailable   errcode.Code = "remote_unavailable" // no answer, or one that makes no sense
	Denied        errcode.Code = "remote_denied"
	ReadOnly      errcode.Code = "remote_read_only"
	Moved         errcode.Code = "branch_moved" // a conditional write lost
	Unconditional errcode.Code = "no_conditional_writes"
	HoldsSecret   errcode.Code = "holds_credentials"
)

const (
	defaultTimeout      = 1500 * time.Millisecond
	defaultFlushTimeout = 2 * time.Minute
)

// Settings name a remote. The zero value names none.
type Settings struct {
	URL      string // free of credentials, and so fit for messages
	ReadOnly bool

	Token, User, Password string

	Timeout      time.Duration // for one look-up
	FlushTimeout time.Duration // for the uploads that are left when a run ends
}

// Load returns the settings that the environment and the user's configuration
// give. A workspace has no part in them.
func Load() (Settings, error) {
	address := os.Getenv("VRIFT_REMOTE")
	if address == "off" {
		return Settings{}, nil
	}
	user, err := config.LoadUser()
	file := user.Remote
	if err != nil || address == "" && file.URL == "" {
		return Settings{}, err
	}
	source := func(variable, key string) string {
		if os.Getenv(variable) != "" {
			return variable
		}
		return "remote." + key + " in " + config.UserPath()
	}
	s, problem := parseURL(cmp.Or(address, file.URL))
	if problem != "" {
		return Settings{}, errcode.New(config.Invalid, "%s %s", source("VRIFT_REMOTE", "url"), problem)
	}
	// The file's credentials are for the file's remote alone.
	if named, _ := parseURL(file.URL); named.URL == s.URL && s.User == "" {
		s.Token, s.User, s.Password = file.Token, cmp.Or(file.User, named.User), cmp.Or(file.Password, named.Password)
	}
	if s.Token = strings.TrimSpace(cmp.Or(os.Getenv("VRIFT_REMOTE_TOKEN"), s.Token)); strings.ContainsFunc(s.Token, isNotVisible) {
		return Settings{}, errcode.New(config.Invalid, "%s must be printable ASCII without spaces", source("VRIFT_REMOTE_TOKEN", "token"))
	}
	if s.ReadOnly, err = strconv.ParseBool(cmp.Or(os.Getenv("VRIFT_REMOTE_READ_ONLY"), strconv.FormatBool(file.ReadOnly))); err != nil {
		return Settings{}, errcode.New(config.Invalid, "VRIFT_REMOTE_READ_ONLY must be 1 or 0")
	}
	for _, d := range []struct {
		into                *time.Duration
		variable, key, text string
		usual               time.Duration
	}{
		{&s.Timeout, "VRIFT_REMOTE_TIMEOUT", "timeout", file.Timeout, defaultTimeout},
		{&s.FlushTimeout, "VRIFT_REMOTE_FLUSH_TIMEOUT", "flush_timeout", file.FlushTimeout, defaultFlushTimeout},
	} {
		*d.into, err = time.ParseDuration(cmp.Or(os.Getenv(d.variable), d.text, d.usual.String()))
		if err != nil || *d.into < time.Millisecond || *d.into > 24*time.Hour {
			return Settings{}, errcode.New(config.Invalid, "%s must be a duration from 1ms to 24h, such as %v", source(d.variable, d.key), d.usual)
		}
	}
	return s, nil
}

func isNotVisible(r rune) bool { return r <= ' ' || r > '~' }

// parseURL never quotes the text in its problem, since it may hold a password.
func parseURL(text string) (s Settings, problem string) {
	u, err := url.Parse(strings.TrimSpace(text))
	switch {
	case err != nil || strings.Contains(u.Path+u.RawQuery, "@") || u.Fragment != "":
		return s, "is not a valid URL; in a password, write / ? # % and @ as %2F %3F %23 %25 and %40"
	case u.Scheme != "http" && u.Scheme != "https" && u.Scheme != "s3" || u.Hostname() == "":
		return s, "must look like https://HOST/PATH, http://HOST/PATH or s3://BUCKET/PREFIX"
	case u.Scheme != "s3" && u.RawQuery != "":
		return s, "cannot have a query; give a token in VRIFT_REMOTE_TOKEN"
	}
	for name := range u.Query() {
		if name != "endpoint" && name != "region" {
			return s, "takes only the parameters endpoint and region"
		}
	}
	if u.User != nil {
		s.User = u.User.Username()
		s.Password, _ = u.User.Password()
	}
	u.User, u.Path, u.RawPath = nil, strings.TrimRight(u.Path, "/"), ""
	s.URL = u.String()
	return s, ""
}
