package ninja

import (
	"strings"
	"testing"
)

// The hashes are those that Ninja 1.11 and 1.13 log for commands of each length.
func TestHashesAreNinjas(t *testing.T) {
	command := []byte(": " + strings.Repeat("abcdefghijklmnopqrstuvwxyz", 6))
	for length, want := range map[int][2]uint64{
		17:  {0xc7c6fa710cc5a22e, 0x4fa7e7782158064d},
		33:  {0x68b8d98ec65ac3b3, 0xae8cf6307e8efe99},
		48:  {0x499a21bbd0c6aacb, 0x8761d8c1b7c744ea},
		49:  {0x324f6eef533bf4c0, 0x8d106f582097a89b},
		96:  {0xab9eca1dc4885902, 0xe4cf0f4f057213c5},
		135: {0x82b7f103c3c49f7b, 0x55ca771d55f37e34},
	} {
		if got := [2]uint64{murmurHash(command[:length]), rapidHash(command[:length])}; got != want {
			t.Errorf("%d bytes: got %x, want %x", length, got, want)
		}
	}
}
