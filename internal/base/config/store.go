package config

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/vrift/vrift/internal/base/errcode"
)

// Store is the section [store] of the user's configuration.
type Store struct {
	MaxSize string `toml:"max_size"`
}

// Size is a number of bytes, written as 500MB or 20GiB. It can be a flag.
type Size int64

// Set parses text.
func (s *Size) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > math.MaxInt64 || hasDecimalComma(text) {
		return fmt.Errorf("%q is not a size; write one such as 500MB or 1.5GB", text)
	}
	*s = Size(n)
	return nil
}

// hasDecimalComma finds a comma that does not set off thousands. ParseBytes
// drops every comma, and would read 1,5GB as 15GB.
func hasDecimalComma(text string) bool {
	return strings.Contains(text, ",") && !regexp.MustCompile(`^[1-9]\d{0,2}(,\d{3})+([^\d,][^,]*)?$`).MatchString(text)
}

func (s *Size) String() string { return strconv.FormatInt(int64(*s), 10) }

// Type names the flag's value in help.
func (s *Size) Type() string { return "SIZE" }

// MaxSize returns the store's cap, if the environment or the user's
// configuration sets one.
func MaxSize() (size Size, set bool, err error) {
	source, text := "VRIFT_MAX_SIZE", os.Getenv("VRIFT_MAX_SIZE")
	if text == "" {
		user, err := LoadUser()
		if source, text = "store.max_size in "+UserPath(), user.Store.MaxSize; text == "" {
			return 0, false, err
		}
	}
	if err := size.Set(text); err != nil {
		return 0, false, errcode.New(Invalid, "%s: %w", source, err)
	}
	return size, true, nil
}
