// Command c is libvrift-workspace.so, which offers the workspace package to any
// language that can call C. It runs a Go runtime in its host, and has nothing
// to do with the shim.
package main

/*
#include <stdlib.h>
#include "vrift_workspace.h"
typedef const char vrift_text;
*/
import "C"

import "unsafe"

//export vrift_call
func vrift_call(request *C.vrift_text) *C.char {
	return C.CString(string(answer(C.GoString(request))))
}

//export vrift_free
func vrift_free(answer *C.char) { C.free(unsafe.Pointer(answer)) }

func main() {}
