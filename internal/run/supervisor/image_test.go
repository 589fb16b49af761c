package supervisor

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"slices"
	"testing"
)

func TestInterpreterTakesOneArgument(t *testing.T) {
	for line, want := range map[string][]string{
		"/bin/sh":                  {"/bin/sh"},
		" \t/bin/sh \t":            {"/bin/sh"},
		"/usr/bin/env\t python -u": {"/usr/bin/env", "python -u"},
		"/bin/sh\r":                {"/bin/sh\r"},
		" ":                        nil,
	} {
		if got := splitInterpreter(line); !slices.Equal(got, want) {
			t.Errorf("#!%q: got %q, want %q", line, got, want)
		}
	}
}

func TestLoaderOfAProgram(t *testing.T) {
	const name = "/lib/ld.so"
	for title, c := range map[string]struct {
		change func(*elf.Header64, *elf.Prog64)
		loader string
		sound  bool
	}{
		"dynamic":              {func(*elf.Header64, *elf.Prog64) {}, name, true},
		"static":               {func(_ *elf.Header64, p *elf.Prog64) { p.Type = uint32(elf.PT_LOAD) }, "", true},
		"an object file":       {func(h *elf.Header64, _ *elf.Prog64) { h.Type = uint16(elf.ET_REL) }, name, false},
		"another machine":      {func(h *elf.Header64, _ *elf.Prog64) { h.Machine = uint16(elf.EM_RISCV) }, name, false},
		"no segments":          {func(h *elf.Header64, _ *elf.Prog64) { h.Phnum = 0 }, "", false},
		"a table past the end": {func(h *elf.Header64, _ *elf.Prog64) { h.Phnum = 9 }, "", false},
		"a name without NUL":   {func(_ *elf.Header64, p *elf.Prog64) { p.Filesz-- }, name, false},
		"a name of 1 TiB":      {func(_ *elf.Header64, p *elf.Prog64) { p.Filesz = 1 << 40 }, name, false},
	} {
		size := binary.Size(elf.Prog64{})
		header := elf.Header64{Type: uint16(elf.ET_DYN), Machine: uint16(machine), Phentsize: uint16(size), Phnum: 1}
		segment := elf.Prog64{Type: uint32(elf.PT_INTERP), Off: uint64(size), Filesz: uint64(len(name) + 1)}
		c.change(&header, &segment)
		file, _ := binary.Append(nil, binary.NativeEndian, segment)
		loader, sound := loaderOf(bytes.NewReader(append(file, name+"\x00"...)), &header)
		if loader != c.loader || sound != c.sound {
			t.Errorf("%s: got %q, %v, want %q, %v", title, loader, sound, c.loader, c.sound)
		}
	}
}
