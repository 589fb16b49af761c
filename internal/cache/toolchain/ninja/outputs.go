package ninja

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"math/bits"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/vrift/vrift/internal/cache/toolchain"
)

// Ninja runs a command again unless two logs vouch for it: one has the headers that
// it read, and one a hash of its text. Both change with the workspace's path.
var outputs = toolchain.Outputs{Adapt: adaptHeaders, Settle: settleCommands}

var little = binary.LittleEndian

// adaptHeaders rewrites the paths in .ninja_deps:
//
//	log    = "# ninjadeps\n" u32(4) record*
//	record = u32(size) path NUL{0,3} u32(^index)
//	       | u32(size | 1<<31) indexes and a time
func adaptHeaders(m *toolchain.Move) {
	const header, hasIndexes = "# ninjadeps\n\x04\x00\x00\x00", 1 << 31
	rest, known := bytes.CutPrefix(m.Old, []byte(header))
	if !known || path.Base(m.File) != ".ninja_deps" {
		return
	}
	m.New = []byte(header)
	for len(rest) >= 4 {
		word := little.Uint32(rest)
		size := int(word &^ hasIndexes)
		if size < 4 || size > len(rest)-4 {
			break // Ninja too ends the log at an unfinished record
		}
		record := rest[4 : 4+size]
		if rest = rest[4+size:]; word&hasIndexes == 0 {
			name := m.Rewrite(bytes.TrimRight(record[:size-4], "\x00"))
			record = bytes.Join([][]byte{name, make([]byte, -len(name)&3), record[size-4:]}, nil)
			word = uint32(len(record))
		}
		m.New = append(little.AppendUint32(m.New, word), record...)
	}
}

// hashes are those of commands, by the first line of .ninja_log.
var hashes = map[string]func([]byte) uint64{
	"# ninja log v5": murmurHash,
	"# ninja log v6": murmurHash,
	"# ninja log v7": rapidHash,
}

// settleCommands gives each line of the copy's .ninja_log the hash that its command
// has at the new path. A line that it cannot account for stays, and is built again.
func settleCommands(c toolchain.Copy) error {
	file := filepath.Join(c.To, ".ninja_log")
	info, err := os.Lstat(file)
	if err != nil || !info.Mode().IsRegular() || info.Mode()&0o200 == 0 {
		return nil //nolint:nilerr // there is no log that Ninja could have written
	}
	log, err := os.ReadFile(file)
	first, _, _ := strings.Cut(string(log), "\n")
	hash := hashes[first]
	if err != nil || hash == nil {
		return err
	}
	moved := map[string]string{}
	ending := func(command []byte) string { return strconv.FormatUint(hash(command), 16) + "\n" }
	for _, command := range commands(c.From) {
		if c.Mentions(command) && !definesPath(c.Paths, string(command)) {
			moved[ending(command)] = ending(c.Rewrite(command))
		}
	}
	var settled []byte
	for line := range strings.Lines(string(log)) {
		at := strings.LastIndexByte(line, '\t') + 1
		if end, ok := moved[line[at:]]; ok {
			line = line[:at] + end
		}
		settled = append(settled, line...)
	}
	return os.WriteFile(file, settled, info.Mode())
}

// commands asks Ninja for those of the build in dir. It runs none of them, and writes
// nothing. Without Ninja, or with a manifest that it refuses, there are none.
func commands(dir string) (list [][]byte) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "ninja", "-t", "compdb")
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	var edges []struct{ Command string }
	if out, err := cmd.Output(); err != nil || json.Unmarshal(out, &edges) != nil {
		return nil
	}
	for _, edge := range edges {
		list = append(list, []byte(edge.Command))
	}
	return list
}

// definesPath reports whether a command has the old path in a macro. An optimizer
// may have cut that into pieces that no search of the output finds.
func definesPath(old toolchain.Paths, command string) bool {
	var word []byte
	var quote byte
	for i := 0; i <= len(command); i++ {
		switch {
		case i == len(command), quote == 0 && command[i] == ' ' && string(word) != "-D":
			if bytes.HasPrefix(word, []byte("-D")) && old.Mentions(word) {
				return true
			}
			word = word[:0]
		case command[i] == '\\' && quote != '\'' && i+1 < len(command):
			i++
			word = append(word, command[i])
		case quote != 0 && command[i] == quote:
			quote = 0
		case quote == 0 && (command[i] == '\'' || command[i] == '"'):
			quote = command[i]
		default:
			word = append(word, command[i])
		}
	}
	return false
}

// murmurHash is MurmurHash64A, with Ninja's seed.
func murmurHash(data []byte) uint64 {
	const seed, m, r = 0xdecafbaddecafbad, 0xc6a4a7935bd1e995, 47
	h := seed ^ uint64(len(data))*m
	for ; len(data) >= 8; data = data[8:] {
		k := little.Uint64(data) * m
		h = (h ^ (k^k>>r)*m) * m
	}
	if len(data) > 0 {
		var tail [8]byte
		copy(tail[:], data)
		h = (h ^ little.Uint64(tail[:])) * m
	}
	h = (h ^ h>>r) * m
	return h ^ h>>r
}

// rapidHash is version 1 of rapidhash, which Ninja uses from 1.13 on. For up to
// 16 bytes it returns 0, so such a command runs again.
func rapidHash(data []byte) uint64 {
	const start, s0, s1, s2 = 0xbdd89aa982704029, 0x2d358dccaa6c78a5, 0x8bb84b93962eacc9, 0x4b33a62ed433d4a3
	n, at := len(data), 0
	if n <= 16 {
		return 0
	}
	word := func(offset int) uint64 { return little.Uint64(data[offset:]) }
	mix := func(a, b uint64) uint64 {
		high, low := bits.Mul64(a, b)
		return high ^ low
	}
	seed := start ^ mix(start^s0, s1) ^ uint64(n)
	if n > 48 {
		second, third := seed, seed
		for ; n-at >= 48; at += 48 {
			seed = mix(word(at)^s0, word(at+8)^seed)
			second = mix(word(at+16)^s1, word(at+24)^second)
			third = mix(word(at+32)^s2, word(at+40)^third)
		}
		seed ^= second ^ third
	}
	if n-at > 16 {
		seed = mix(word(at)^s2, word(at+8)^seed^s1)
	}
	if n-at > 32 {
		seed = mix(word(at+16)^s2, word(at+24)^seed)
	}
	high, low := bits.Mul64(word(n-16)^s1, word(n-8)^seed)
	return mix(low^s0^uint64(n), high^s1)
}
