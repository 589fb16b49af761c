// Command shim is built with -buildmode=c-shared into libvrift.so, which every
// process of a run preloads.
//
// The Go runtime must never start in a host: it would add threads, signal
// handlers and gigabytes of address space, and break fork. c/rules.mk therefore
// links with shim.ld, which drops the runtime's constructor, and exports only
// the interposers, which lets the linker discard all Go code.
package main

import "C"

import _ "github.com/vrift/vrift/c"

func main() {}
