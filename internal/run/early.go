package run

// #cgo CFLAGS: -D_GNU_SOURCE
// #include <limits.h>
// extern int vr_early_socket;
// extern char vr_early_program[PATH_MAX];
import "C"

import (
	"golang.org/x/sys/unix"

	"github.com/vrift/vrift/internal/run/control"
	"github.com/vrift/vrift/internal/store/home"
)

// startSupervisor takes the supervisor that early.c has started, if it is the
// right one: after `go install`, a vriftd beside vrift is not its own.
func startSupervisor() (int, error) {
	if socket := int(C.vr_early_socket); socket >= 0 {
		C.vr_early_socket = -1
		if program, _ := home.Part(home.Daemon); program == C.GoString(&C.vr_early_program[0]) {
			return socket, nil
		}
		_ = unix.Close(socket) // which ends it
	}
	return control.StartSupervisor()
}
