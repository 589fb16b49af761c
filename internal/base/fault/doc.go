// Package fault labels the moments between two steps of a change to stored
// state, so that a test can fail or kill a process at exactly one of them.
//
// Only a build with the tag "faults" can do either. A test arms it with a file
// named "fault" beside the executable, which reaches even a daemon that has no
// environment:
//
//	LABEL kill|ENOSPC|EIO
//
// The first process to get to that label renames the file to "fault.fired".
package fault
