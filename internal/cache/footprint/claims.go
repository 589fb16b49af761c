package footprint

import "sync"

// Claims knows which paths the commands that are being recorded have written.
// An output is stored as it is when its command ends, so it is spoilt if
// another command writes to it before then. The zero value is ready for use.
type Claims struct {
	mu     sync.Mutex
	owners map[string]*Footprint
	held   map[*Footprint]*holding
}

type holding struct {
	paths  []string
	spoilt []string
}

// Spoil notes that path is being replaced by a replay.
func (c *Claims) Spoil(path string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.spoil(path)
}

func (c *Claims) spoil(path string) {
	if h := c.held[c.owners[path]]; h != nil {
		h.spoilt = append(h.spoilt, path)
	}
}

func (c *Claims) claim(path string, f *Footprint) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.owners == nil {
		c.owners, c.held = map[string]*Footprint{}, map[*Footprint]*holding{}
	}
	if c.held[f] == nil {
		c.held[f] = &holding{}
	}
	c.spoil(path)
	c.owners[path] = f
	c.held[f].paths = append(c.held[f].paths, path)
}

// release drops the claims of f, and returns the paths that others wrote too.
func (c *Claims) release(f *Footprint) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.held[f]
	if h == nil {
		return nil
	}
	delete(c.held, f)
	for _, path := range h.paths {
		if c.owners[path] == f {
			delete(c.owners, path)
		}
	}
	return h.spoilt
}
