package crash

import "testing"

const holdRemoved = `
import os
import subprocess

def status(fd):
    st = os.fstat(fd)
    return st.st_ino, st.st_mode, st.st_nlink, st.st_size, st.st_mtime_ns

def write(name):
    with open(name, "w") as f:
        f.write(name)

os.chdir("/vrift")
write("promoted")
os.mkdir("directory", 0o750)
os.symlink("nowhere", "symlink")
subprocess.run(["vrift", "sync"], check=True, cwd=os.environ["PWD"])
write("shadowed")
fds = [os.open(name, os.O_RDONLY) for name in ("promoted", "shadowed", "directory")]
fds.append(os.open("symlink", os.O_PATH | os.O_NOFOLLOW))
for name in ("promoted", "shadowed", "symlink"):
    os.unlink(name)
os.rmdir("directory")
before = [status(fd) for fd in fds]

write("victim")
with open(os.environ["FAULT"], "w") as f:
    f.write("promote.aside kill")
assert subprocess.run(["vrift", "sync"], cwd=os.environ["PWD"]).returncode == -9
for i in range(10):
    write(str(i))
after = [status(fd) for fd in fds]
assert after == before, (before, after)
`

// The manifest has no record of a file without a name, so the hot cache that
// follows a crash must learn of it from the one before.
func TestRemovedFilesOutliveACrash(t *testing.T) {
	b := newFaultyBox(t, faultyBuild(t))
	b.write("hold.py", holdRemoved)
	b.sh(`FAULT=` + b.Bin + `/fault vrift run python3 hold.py; vrift fsck`)
}
