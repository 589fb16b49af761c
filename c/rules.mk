# The parts of bin/ that are written in C. The Makefile includes this.
PARTS += bin/libvrift.so bin/vrift-exec bin/vrift-wrap

C_WARNINGS := -Wall -Wextra -Werror
SHARED_HEADERS := $(wildcard internal/vfs/hotcache/*.h internal/vfs/resolve/*.h)
# Most processes call few of the shim's imports, so those are bound on first use.
SHIM_LDFLAGS = -Wl,-T,$(CURDIR)/shim/shim.ld,--version-script,$(CURDIR)/.tools/exports.map,--gc-sections,-z,lazy,-z,noseparate-code

.tools/exports.map: shim/exports.in c/calls.def
	@mkdir -p .tools
	$(CC) -E -P -x c -o $@ $<

bin/libvrift.so: .tools/exports.map FORCE
	$(GO_BUILD) -buildmode=c-shared -ldflags '-w -extldflags "$(SHIM_LDFLAGS)"' -o $@ ./shim
	@rm -f bin/libvrift.h

bin/vrift-exec: $(wildcard c/trampoline/*) $(SHARED_HEADERS)
	@mkdir -p bin
	$(CC) -O2 $(C_WARNINGS) -D_GNU_SOURCE -U_FORTIFY_SOURCE -ffreestanding -fno-stack-protector -fno-pie \
		-static -nostdlib -no-pie -Wl,-z,noseparate-code -o $@ $(filter %.c,$^)

bin/vrift-wrap: $(wildcard c/wrapper/*) $(SHARED_HEADERS)
	@mkdir -p bin
	$(CC) -O2 $(C_WARNINGS) -D_GNU_SOURCE -o $@ $(filter %.c,$^)
