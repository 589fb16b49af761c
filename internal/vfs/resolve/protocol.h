// What the supervisor and the C code inside a run's processes agree on.
#ifndef VR_PROTOCOL_H
#define VR_PROTOCOL_H

#include "resolve.h"

// A request to the supervisor is a readlinkat call that the kernel would
// refuse: the descriptor is VR_REQUEST_FD, the size is 0, the path argument is
// the request, and the third and fifth arguments are its operands. Outside a
// run it fails with EINVAL, so no variable is needed to find out.
#define VR_REQUEST_FD (-0x7672)

// Raise it with any change to what the shim shares with the supervisor, here or
// in resolve.h. The other requests keep their numbers and meanings, so that an
// upgraded vrift works within a run of an older one.
#define VR_PROTOCOL 5

enum vr_request {
    VR_ASK_HELLO = VR_PROTOCOL << 8, // (struct vr_process *) fills it in
    VR_ASK_CLOSED = 0x101,           // () a virtual file that was open for writing is closed
    VR_ASK_SHADOW,   // (virtual inode number) makes it exist in the shadow, and loads or pins it
    VR_ASK_REALPATH, // (path, buffer of PATH_MAX bytes); ENOSYS if libc must do it
    VR_ASK_ROUTE,    // (path) returns 1 if executing it needs the trampoline
    VR_ASK_GETENV,   // (name)
    VR_ASK_CALENDAR, // ()
    VR_ASK_NEXT,     // (argv, terminals as bits) from the trampoline; returns a plan's descriptor
    VR_ASK_FINISH,   // (wait status, descriptor of the captured output)
    VR_ASK_ROOT,     // (buffer of PATH_MAX bytes) returns the length of the workspace's path
    VR_ASK_LEAVE,    // () shows the calling process the real disk
    VR_ASK_RETURN,   // () undoes that
    VR_ASK_DAEMON,   // () starts the daemon, outside the run
    VR_ASK_ESCAPE,   // () fails with EPERM, which makes a nested run of 0.2 part of this one
    VR_ASK_LOG,      // () returns a descriptor of the recording's struct vr_access_log
    VR_ASK_BLIND,    // () a file changed while it was being opened, and that could not be noted
    VR_ASK_NEST,     // (filter's version) returns a relay's socket; with 0, only checks the caller
    VR_ASK_JOIN,     // () passes the caller's trapped calls to its parent's relay from now on
    VR_ASK_PLUGIN,   // (struct vr_plugin_call *, caller's address)
};

// An execve with this fourth argument fails with VR_EREROUTE if the program
// needs the trampoline. The caller then executes that, with the arguments
// VR_TRAMPOLINE_NAME, the program's path, and the program's own arguments.
#define VR_CAN_REROUTE 0x7672726f757465L
#define VR_EREROUTE 4000
#define VR_TRAMPOLINE_NAME "vrift-exec"

// A run's first process is the trampoline with these arguments: VR_LAUNCH_NAME,
// the number of a socket, and then the same as above. It reads this from the
// socket, then the filter, and answers with a byte: an errno value, or 0 with
// the filter's listener attached. Given no filter, it asks VR_ASK_JOIN instead.
#define VR_LAUNCH_NAME "vrift-launch"
struct vr_launch {
    uint64_t blocked, ignored; // signal sets
    uint32_t umask;
    uint32_t filter_size; // in bytes
    uint64_t unfiltered;  // the process takes no filter, and executes the program itself
};

// In an unfiltered run, this variable names the supervisor's abstract socket. Each
// connection carries one inquiry, which the supervisor refuses by hanging up.
#define VR_SOCKET_VARIABLE "VRIFT_SOCKET"
enum vr_inquiry_kind {
    // From the shim. If the program is cached, the answer is the trampoline's path and a
    // NUL. The shim executes that with VR_ATTACH_NAME, the socket's name, and then the
    // same arguments as after VR_EREROUTE.
    VR_INQUIRY_ROUTE = VR_PROTOCOL << 8,
    // From that trampoline, which then takes a filter as a run's first process does.
    VR_INQUIRY_ATTACH,
};
#define VR_ATTACH_NAME "vrift-attach"
struct vr_inquiry {
    uint64_t kind;
    uint64_t path, args, env; // the addresses of execve's arguments
};

// Descriptors of files in the shadow that were opened by a virtual path carry
// this F_SETSIG value. The same files opened below .vrift/ stay plain.
#define VR_VIRTUAL_SIGNAL 61

// Many paths share one CAS object, so its descriptor does not tell which was
// opened. The shim remembers that in a table. When the descriptor is about to
// get another number or owner, its description is tagged for good, with a
// one-byte OFD read lock at this offset plus the virtual inode number.
#define VR_TAG_OFFSET (1LL << 62)
#define VR_TABLE_FDS 1024

// The mode and time that mark a CAS object as verified; see package cas.
#define VR_OBJECT_MODE (S_IFREG | 0555)
#define VR_OBJECT_TIME 315597662

struct vr_opened {
    uint64_t number; // the virtual inode number, or 0
    uint64_t object; // the object's real inode number
    uint64_t digest; // its first bytes, to notice that the path has new content
};

enum vr_mode {
    VR_MODE_UNKNOWN, // no hello yet
    VR_MODE_OFF,     // outside a run, or VRIFT_ENABLED=0
    VR_MODE_FAST,
    VR_MODE_TRAPPED,  // the process changed its credentials: the supervisor serves all paths
    VR_MODE_RECORDED, // the same for a recorded command, except what the access log can take
};

// A call of libc by code that a recorded program has loaded since it started.
struct vr_plugin_call {
    uint64_t function; // the address of its name
    uint64_t args[2];
};

// A recorded command may be shown fixed names for two directories; see package
// portable. A fixed name leads where the true one does, and what realpath makes of
// it keeps the fixed name. A name that is not in use is empty.
struct vr_disguise {
    struct vr_name {
        char fixed[200], real[200];
    } names[2];         // the longer true path first
    char twins[32];     // extensions, each ended by NUL, of files that only the supervisor opens
    uint32_t directory; // getcwd gives the fixed name, but not to plug-ins
    uint32_t clocks;    // any code's look at the time of day is reported like a plug-in's
    struct vr_pattern {
        char prefix[304], suffix[16];
    } scratch[2]; // true paths that are neither inputs nor outputs; unused if the prefix is empty
};

// The shim's state. The supervisor writes all but `opened`, and reads that.
struct vr_process {
    uint32_t mode;
    uint32_t cwd_unknown; // the process calls chdir behind the shim's back
    uint32_t has_log;     // it may use its recording's access log
    char name[16];        // for PR_SET_NAME, if the kernel executed a CAS object
    struct vr_disguise disguise;
    struct vr_creds creds;
    struct vr_view view;
    char trampoline[PATH_MAX];
    struct vr_opened opened[VR_TABLE_FDS];
};

// A recording's access log is a ring in shared memory. Its processes look at files by
// themselves and note here what they found, which spares them a trap. The
// supervisor reads the notes before it records a trapped call, and at the end.
enum { VR_LOG_NOTES = 256 };

enum vr_look { VR_LOOK_STAT, VR_LOOK_ACCESS, VR_LOOK_READLINK, VR_LOOK_OPEN, VR_LOOK_VARIABLE };

struct vr_note {
    uint64_t turn; // its place in the series, from 1; written last
    uint64_t dev, ino;
    int64_t size, mtime, ctime;
    uint32_t mode; // 0 if there was no such file
    uint32_t pid;
    uint32_t flags; // of open, or the mode of access
    uint16_t look, follow;
    char text[448]; // the path and what realpath made of it, each ended by NUL
};

struct vr_access_log {
    uint64_t begun;    // notes that writers have claimed
    uint64_t read;     // those before this one may be overwritten
    uint64_t readings; // how often the supervisor has started to read
    _Alignas(512) struct vr_note notes[VR_LOG_NOTES];
};

// The trampoline's orders, in a memory file. For VR_PLAN_EXEC and
// VR_PLAN_RECORD the file goes on with NUL-ended strings: the real path, the
// arguments, the environment. For VR_PLAN_REPLAY it goes on with chunks.
// The copy of a recorded command's output ends with the chunk that passes this size.
enum { VR_MAX_OUTPUT = 16 << 20 };

enum vr_plan_kind { VR_PLAN_EXEC, VR_PLAN_RECORD, VR_PLAN_REPLAY };

struct vr_plan {
    uint32_t kind;
    uint32_t arguments, variables;
    uint32_t merged;             // capture standard output and error together
    uint32_t status;             // of a replay, as from wait
    struct vr_disguise disguise; // of a recording
};

// Captured output is a series of these, each followed by its bytes.
struct vr_chunk {
    uint32_t stream, length;
};

#endif
