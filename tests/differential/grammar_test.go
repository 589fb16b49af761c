package differential

import (
	"fmt"
	"strconv"
	"strings"
)

// A step is one line of a script: a process's number and an operation for it,
// or one of the words below. Paths may hold the macros of side.macros.
type step struct {
	process int
	words   []string
	idle    bool // when it was last taken, it failed or only looked
}

const (
	tick    = "tick"    // lets the clock advance
	promote = "promote" // vrift sync
	restart = "restart" // vrift daemon stop
	kill    = "kill"    // kill -9 of the daemon
)

func (s step) name() string { return s.words[0] }

func (s step) String() string { return fmt.Sprint(s.process, " ", strings.Join(s.words, " ")) }

func newStep(process int, text string) step {
	return step{process: process, words: strings.Fields(text)}
}

func parseScript(text string) (steps []step, err error) {
	for line := range strings.Lines(text) {
		number, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		if number == "" || number[0] == '#' {
			continue
		}
		process, err := strconv.Atoi(number)
		if err != nil || process < 0 || process >= processes || rest == "" {
			return nil, fmt.Errorf("not a step: %q", line)
		}
		steps = append(steps, newStep(process, rest))
	}
	return steps, nil
}

// A rule is a form of step, with its share of the generated ones. {word} is
// drawn from choices, except for these:
//
//	{file} {dir} {any} {new}   a directory (a slot, cwd or -) and a path to such a thing
//	{=file} {=dir} …           the path alone
//	{fd}                       a slot that is likely to be open
//	{target}                   a symlink's text
//	{value}                    an attribute's value
type rule struct {
	weight int
	form   string
}

var rules = []rule{
	{14, "put {new} O_WRONLY|O_CREAT|O_TRUNC {mode} {size}"},
	{5, "put {file} {overwrite} {mode} {size}"},
	{6, "get {file}"},
	{7, "open {slot} {file} {access}|{openflag} {mode}"},
	{3, "open {slot} {new} {access}|O_CREAT|{openflag} {mode}"},
	{3, "open {slot} {any} {access}|O_NONBLOCK|{openflag} {mode}"},
	{5, "open {slot} {dir} {diraccess} 0"},
	{1, "open {slot} {any} O_PATH|O_NOFOLLOW 0"},
	{1, "open {slot} {dir} O_TMPFILE|O_RDWR {mode}"},
	{2, "openat2 {any} {access}|O_NONBLOCK|{howflag} {howmode} {howsize}"},
	{1, "unwritable {any} {result}"},
	{1, "reopen {slot} {fd} {access}|O_NONBLOCK"},
	{2, "flink {fd} {new}"},
	{8, "mkdir {new} {dirmode}"},
	{1, "mknod {new} {node}|{mode}"},
	{5, "symlink {target} {new}"},
	{3, "link {file} {new} {follow}"},
	{1, "link {any} {any} {follow}"},
	{5, "rename {any} {new} {renameflag}"},
	{4, "rename {any} {any} {renameflag}"},
	{2, "rename {dir} {dir} {renameflag}"},
	{5, "unlink {any}"},
	{3, "rmdir {dir}"},
	{6, "stat {any} {nofollow}"},
	{3, "statx {any} {nofollow} {mask}"},
	{1, "statx {fd} % AT_EMPTY_PATH"},
	{1, "stat {fd} % AT_EMPTY_PATH"},
	{4, "fstat {fd}"},
	{1, "statfs {=any}"},
	{3, "access {any} {permission} {accessflag}"},
	{2, "readlink {any} {buffer}"},
	{2, "realpath {=any}"},
	{1, "fdpath {fd}"},
	{3, "list {dir}"},
	{1, "flist {fd}"},
	{3, "chmod {file} {mode}"},
	{2, "chmod {dir} {dirmode}"},
	{1, "lchmod {any} {dirmode}"},
	{1, "fchmod {fd} {dirmode}"},
	{1, "chown {any} {id} {id} {nofollow}"},
	{1, "fchown {fd} {id} {id}"},
	{4, "utimens {any} {seconds} {nanoseconds} {nofollow}"},
	{1, "futimens {fd} {seconds} {nanoseconds}"},
	{2, "truncate {=file} {size}"},
	{2, "setxattr {=any} {xattr} {value} {xattrflag}"},
	{1, "fsetxattr {fd} {xattr} {value} {xattrflag}"},
	{1, "getxattr {=any} {xattr} {nofollow}"},
	{1, "fgetxattr {fd} {xattr}"},
	{1, "listxattr {=any} {nofollow}"},
	{1, "removexattr {=any} {xattr}"},
	{5, "close {fd}"},
	{1, "dup {slot} {fd} {lowest}"},
	{1, "flags {fd}"},
	{3, "read {fd}"},
	{3, "write {fd} {text}"},
	{1, "pwrite {fd} {text} {size}"},
	{1, "ftruncate {fd} {size}"},
	{1, "fallocate {fd} {size}"},
	{1, "copy {fd} {fd}"},
	{1, "fsync {fd}"},
	{2, "flock {fd} {flock}"},
	{2, "lock {fd} {lockcommand} {lock}"},
	{2, "mmap {fd} {protection} {sharing}"},
	{2, "poke {slot} {byte}"},
	{2, "munmap {slot}"},
	{1, "listen {=new}"},
	{1, "connect {=any}"},
	{2, "chdir {=dir}"},
	{1, "fchdir {fd}"},
	{2, "getcwd {buffer}"},
	{1, "umask {umask}"},
	{2, "exec {=file}"},
	{6, tick},
	{3, promote},
}

// Stories are runs of steps on one file, which chance would seldom put together.
// {old} is a file that exists and {fresh} a new name.
var stories = []string{
	"open 0 - {old} O_RDWR 0; mmap 0 PROT_READ|PROT_WRITE MAP_SHARED; close 0; promote; poke 0 {byte}; get - {old}; munmap 0",
	"open 1 - {old} O_RDONLY 0; mmap 1 PROT_READ|PROT_WRITE MAP_PRIVATE; poke 1 {byte}; get - {old}",
	"open 2 - {old} O_WRONLY|O_APPEND 0; promote; write 2 {text}; get - {old}; fstat 2",
	"open 0 - {old} O_RDONLY 0; flock 0 LOCK_EX; promote; open 1 - {old} O_RDONLY 0; flock 1 LOCK_SH",
	"open 0 - {old} O_RDWR 0; open 1 - {old} O_RDONLY 0; lock 1 F_OFD_SETLK F_RDLCK; lock 0 {lockcommand} F_WRLCK",
	"open 3 - {old} O_RDONLY 0; rename - {old} - {fresh} 0; fdpath 3; fchmod 3 {mode}; stat - {fresh} 0",
	"open 3 - {old} O_RDONLY 0; unlink - {old}; promote; fstat 3; read 3",
	"open 2 - {old} O_RDONLY 0; open 3 - {fresh} O_WRONLY|O_CREAT {mode}; copy 2 3; close 3; get - {fresh}",
	"open 1 - $V O_TMPFILE|O_RDWR {mode}; write 1 {text}; flink 1 - {fresh}; fstat 1; close 1",
	"link - {old} - {fresh} 0; promote; put - {fresh} {overwrite} 0 {size}; get - {old}; unlink - {old}; stat - {fresh} 0",
	"setxattr {old} {xattr} {value} 0; promote; getxattr {old} {xattr} 0; removexattr {old} {xattr}",
	"put - {fresh} O_WRONLY|O_CREAT 0755 17; exec {fresh}; promote; exec {fresh}",
	"open 0 - {old} O_RDWR 0; lock 0 F_SETLK F_WRLCK; open 1 - {old} O_PATH 0; fchmod 1 {mode}; flags 1; close 1; lock 0 F_OFD_SETLK F_WRLCK",
	"promote; open 1 - {old} O_PATH 0; read 1; promote; rename - {old} - {fresh} 0; fstat 1; reopen 2 1 O_RDONLY|O_NONBLOCK; read 2",
	"open 2 - {fresh} O_WRONLY|O_CREAT 0755; write 2 {text}; exec {fresh}; close 2; exec {fresh}",
	"limit RLIMIT_FSIZE 4096; truncate {old} {size}; truncate {old} 70000; limit RLIMIT_FSIZE -1",
	"limit RLIMIT_NOFILE 0; put - {fresh} O_WRONLY|O_CREAT 0644 1; put - {old} O_WRONLY|O_TRUNC 0 1; limit RLIMIT_NOFILE -1",
	"put - {fresh} O_WRONLY|O_CREAT 0644 17; truncate {fresh} 70000; promote; stat - {fresh} 0",
	"listen {fresh}; promote; connect {fresh}",
	"mknod - {fresh} S_IFIFO|0644; open 0 - {fresh} O_RDONLY|O_NONBLOCK 0; promote; put - {fresh} O_WRONLY|O_NONBLOCK 0 17; read 0",
	"mkdir - {fresh} 0755; chdir {fresh}; rmdir - {fresh}; getcwd 4096; mkdir cwd a 0755; list - .; chdir $V",
}

// A choice that is repeated is likelier. No text may spell a command, since
// scripts that hold it are executed.
var choices = map[string]string{
	"slot":        "0 1 2 3 4",
	"mode":        "0644 0644 0644 0644 0755 0755 0600 0666 0444 0555 0200 0 04755 02755",
	"dirmode":     "0755 0755 0755 0755 0755 0755 0777 0700 0555 0311 0644 0 01777 02755",
	"size":        "0 0 1 17 17 17 4096 70000",
	"access":      "O_RDONLY O_RDONLY O_WRONLY O_RDWR O_RDWR",
	"diraccess":   "O_RDONLY O_RDONLY|O_DIRECTORY O_RDONLY|O_DIRECTORY|O_CLOEXEC O_PATH|O_DIRECTORY",
	"openflag":    "0 0 0 O_CLOEXEC O_APPEND O_TRUNC O_NOFOLLOW O_CREAT O_CREAT|O_EXCL",
	"howflag":     "0 0 O_CREAT O_NOFOLLOW",
	"howmode":     "0",
	"howsize":     "24",
	"mask":        "0",
	"result":      "stat statx readlink",
	"overwrite":   "O_WRONLY O_WRONLY|O_TRUNC O_WRONLY|O_APPEND O_RDWR|O_CREAT",
	"node":        "S_IFIFO S_IFIFO S_IFREG S_IFSOCK",
	"follow":      "0 0 AT_SYMLINK_FOLLOW",
	"nofollow":    "0 AT_SYMLINK_NOFOLLOW",
	"renameflag":  "0 0 0 RENAME_NOREPLACE RENAME_EXCHANGE",
	"permission":  "F_OK R_OK W_OK X_OK R_OK|W_OK|X_OK",
	"accessflag":  "0 0 AT_EACCESS AT_SYMLINK_NOFOLLOW",
	"buffer":      "4096 4096 4096 3",
	"id":          "-1 -1 0 65534",
	"seconds":     "0 1 1000000000 1234567890",
	"nanoseconds": "0 123456789 999999999 UTIME_NOW UTIME_OMIT 1000000000",
	"xattr":       "user.a user.a user.b",
	"xattrflag":   "0 0 XATTR_CREATE XATTR_REPLACE",
	"text":        "@ @@@@@@ ####",
	"lowest":      "0 40",
	"flock":       "LOCK_SH LOCK_EX LOCK_EX LOCK_UN",
	"lockcommand": "F_SETLK F_OFD_SETLK",
	"lock":        "F_RDLCK F_WRLCK F_WRLCK F_UNLCK",
	"protection":  "PROT_READ PROT_READ|PROT_WRITE PROT_READ|PROT_WRITE",
	"sharing":     "MAP_SHARED MAP_SHARED MAP_PRIVATE",
	"byte":        "0 35 64",
	"umask":       "022 022 0 077 027",
	"name":        "a a b b c d e f x%20y%0A%FF $L",
}

// An operand is the position, among a step's words, of a file that it uses.
type operand struct {
	dir  int // the slot or directory; 0 for the working directory
	path int // 0 if the slot itself is meant
}

// operands tells, for each operation, where its files are.
var operands = func() map[string][]operand {
	all := map[string][]operand{"dump": {{path: 1}}}
	for _, r := range rules {
		words := strings.Fields(r.form)
		if all[words[0]] != nil {
			continue
		}
		position := 0
		for _, word := range words {
			switch word {
			case "{file}", "{dir}", "{any}", "{new}":
				all[words[0]] = append(all[words[0]], operand{position, position + 1})
				position++
			case "{=file}", "{=dir}", "{=any}", "{=new}":
				all[words[0]] = append(all[words[0]], operand{path: position})
			case "{fd}":
				all[words[0]] = append(all[words[0]], operand{dir: position})
			}
			position++
		}
	}
	return all
}()
