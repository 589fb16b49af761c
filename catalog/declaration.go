package catalog

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/oklog/ulid/v2"
)

// Limits of a declaration.
const (
	MaxNameBytes = 4096     // an ID, a name or a branch's name
	MaxBodyBytes = 16 << 20 // a body, a spec or a message
	MaxBodyDepth = 100      // arrays and objects inside each other
)

// Declaration is a set of writes that succeed or fail together.
type Declaration struct {
	Chunks     []ChunkDeclaration
	Placements []PlacementDeclaration // of chunks whose content stays as it is
	Message    string
}

// ChunkDeclaration writes a chunk, replacing its name, spec and body, or
// removes it. Placements that it does not mention stay.
type ChunkDeclaration struct {
	ID         ChunkID // generated if empty
	Name       string
	Spec       Spec
	Body       json.RawMessage // an object; nil stands for {}
	Placements []Placement     // an empty Type stands for Instance
	Remove     bool            // with all placements of it and on it
}

// PlacementDeclaration places a chunk on a scope, or takes it off.
type PlacementDeclaration struct {
	Chunk, Scope ChunkID
	Type         PlacementType // Instance if empty
	Seq          *int64        // on an ordered scope, nil appends
	Remove       bool
}

// normalize checks all that needs no database. In the copy that it returns,
// every chunk has an ID and a compact body, and all placements are in
// Placements, those of chunks first.
func (d Declaration) normalize() (Declaration, error) {
	out := Declaration{Chunks: slices.Clone(d.Chunks), Message: d.Message}
	if len(d.Message) > MaxBodyBytes {
		return out, malformed("the message is longer than %d bytes", MaxBodyBytes)
	}
	removed := map[ChunkID]bool{} // has a key for every declared chunk
	for i := range out.Chunks {
		c := &out.Chunks[i]
		if err := c.normalize(); err != nil {
			return out, err
		}
		if _, twice := removed[c.ID]; twice {
			return out, malformed("chunk %q is declared twice", c.ID)
		}
		removed[c.ID] = c.Remove
		for _, p := range c.Placements {
			out.Placements = append(out.Placements, PlacementDeclaration{Chunk: c.ID, Scope: p.Scope, Type: p.Type, Seq: p.Seq})
		}
	}
	out.Placements = append(out.Placements, d.Placements...)
	seen := map[PlacementKey]bool{}
	for i := range out.Placements {
		p := &out.Placements[i]
		if p.Type == "" {
			p.Type = Instance
		}
		key, problem := PlacementKey{p.Chunk, p.Scope}, ""
		switch {
		case p.Chunk == "" || p.Scope == "":
			problem = "lacks an ID"
		case p.Chunk == p.Scope:
			problem = "puts a chunk on itself"
		case p.Type != Instance && p.Type != Relates:
			problem = "has the unknown type " + string(p.Type)
		case seen[key]:
			problem = "is declared twice"
		case removed[p.Chunk] || removed[p.Scope]:
			problem = "names a chunk that the declaration removes"
		}
		if problem != "" {
			return out, malformed("the placement of %q on %q %s", p.Chunk, p.Scope, problem)
		}
		seen[key] = true
	}
	return out, nil
}

func (c *ChunkDeclaration) normalize() error {
	if c.Remove && (c.ID == "" || c.Name != "" || c.Body != nil || encodeSpec(c.Spec) != "{}") {
		return malformed("the removal of chunk %q needs an ID and nothing else", c.ID)
	}
	if c.ID == "" {
		c.ID = ChunkID(ulid.Make().String())
	}
	if err := checkName("chunk ID", string(c.ID)); err != nil {
		return err
	}
	if err := checkName("chunk name", c.Name); err != nil {
		return err
	}
	if len(c.Body) > MaxBodyBytes || len(encodeSpec(c.Spec)) > MaxBodyBytes {
		return malformed("the body or spec of chunk %q is larger than %d bytes", c.ID, MaxBodyBytes)
	}
	if len(c.Body) == 0 {
		c.Body = json.RawMessage("{}")
	}
	var body bytes.Buffer
	if json.Compact(&body, c.Body) != nil || body.Bytes()[0] != '{' || !utf8.Valid(c.Body) {
		return malformed("the body of chunk %q is not a JSON object in UTF-8", c.ID)
	}
	if c.Body = body.Bytes(); depth(c.Body) > MaxBodyDepth {
		return malformed("the body of chunk %q is nested deeper than %d levels", c.ID, MaxBodyDepth)
	}
	return nil
}

func checkName(what, name string) error {
	if len(name) > MaxNameBytes {
		return malformed("the %s %.40q… is longer than %d bytes", what, name, MaxNameBytes)
	}
	if !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return malformed("the %s %q has control characters or is not UTF-8", what, name)
	}
	return nil
}

// depth returns how deeply valid JSON nests.
func depth(text []byte) int {
	level, deepest, quoted := 0, 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			level++
			deepest = max(deepest, level)
		case c == '}' || c == ']':
			level--
		}
	}
	return deepest
}

func encodeSpec(s Spec) string {
	text, _ := json.Marshal(s) // booleans and strings cannot fail
	return string(text)
}

func (t *tx) decodeSpec(text string) (s Spec) {
	if text != "{}" {
		t.fail(json.Unmarshal([]byte(text), &s))
	}
	return s
}
