package remote

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/store/home"
)

// ArchiveMode is the argument with which vrift-remote reads an ArchiveRequest from its
// standard input and writes an ArchiveReply, both as gobs.
const ArchiveMode = "archive"

// ArchiveRequest asks for an archive of the process cache to be written or read.
type ArchiveRequest struct {
	Home   home.Home
	File   string
	Import bool
	Since  time.Duration // how lately an exported entry was used
}

// Contents counts what an archive holds.
type Contents struct {
	Entries int   `json:"entries"`
	Objects int   `json:"objects"`
	Bytes   int64 `json:"bytes"` // of both, before compression
}

// ArchiveReply answers an ArchiveRequest.
type ArchiveReply struct {
	Contents Contents
	Code     errcode.Code
	Error    string
}

// Archive has vrift-remote carry out a request, in the user's home.
func Archive(r ArchiveRequest) (Contents, error) {
	program, err := home.Part(home.Remote)
	if err == nil {
		r.Home, err = home.OpenOwn()
	}
	var request bytes.Buffer
	if err == nil {
		err = gob.NewEncoder(&request).Encode(r)
	}
	if err != nil {
		return Contents{}, err
	}
	cmd := exec.Command(program, ArchiveMode)
	cmd.Stdin, cmd.Stderr, cmd.Env = &request, os.Stderr, append(os.Environ(), "VRIFT_ENABLED=0")
	var reply ArchiveReply
	out, err := cmd.Output()
	if err == nil {
		err = gob.NewDecoder(bytes.NewReader(out)).Decode(&reply)
	}
	if err != nil {
		return Contents{}, fmt.Errorf("%s: %w", program, err)
	} else if reply.Error != "" {
		return Contents{}, errcode.New(reply.Code, "%s", reply.Error)
	}
	return reply.Contents, nil
}
