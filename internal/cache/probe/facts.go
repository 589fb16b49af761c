package probe

import (
	"bytes"
	"debug/elf"
	"slices"
	"strings"

	"github.com/vrift/vrift/cas"
	"github.com/vrift/vrift/internal/vfs/observe"
	"github.com/vrift/vrift/internal/vfs/portable"
)

// The answers to a question about a file's content are remembered like its digest.
var yes, no = cas.Digest{1}, cas.Digest{2}

func (p *Prober) fact(info observe.Info, question string, answer func(data []byte) bool) (bool, error) {
	d, err := p.recall(info, saltOf(question), func(data []byte) cas.Digest {
		if answer(data) {
			return yes
		}
		return no
	})
	return d == yes, err
}

// IsProgramWith reports whether a file is an ELF file that holds one of the texts.
func (p *Prober) IsProgramWith(info observe.Info, texts []string) bool {
	found, _ := p.fact(info, "holds "+strings.Join(texts, "\x00"), func(data []byte) bool {
		return bytes.HasPrefix(data, []byte(elf.ELFMAG)) &&
			slices.ContainsFunc(texts, func(text string) bool { return bytes.Contains(data, []byte(text)) })
	})
	return found
}

// Imports reports whether a library refers to one of the symbols. In doubt it says yes.
func (p *Prober) Imports(info observe.Info, names ...string) bool {
	found, err := p.fact(info, "imports "+strings.Join(names, "\x00"), func(data []byte) bool {
		file, err := elf.NewFile(bytes.NewReader(data))
		if err != nil {
			return false // a linker script
		}
		symbols, _ := file.DynamicSymbols()
		return slices.ContainsFunc(symbols, func(s elf.Symbol) bool { return slices.Contains(names, s.Name) })
	})
	return found || err != nil
}

// Twin returns the digest of a file's stored twin, and whether that is another file.
func (p *Prober) Twin(info observe.Info) (cas.Digest, bool) {
	delivered, _ := p.fact(info, p.deliveredQuestion(), func(data []byte) bool {
		return !portable.IsText(data) && p.names.Restore(data) != nil
	})
	if !delivered {
		return cas.Digest{}, false
	}
	d, err := p.Digest(info)
	return d, err == nil
}

func (p *Prober) deliveredQuestion() string {
	return "delivered " + p.names.Root + "\x00" + p.names.Build
}
