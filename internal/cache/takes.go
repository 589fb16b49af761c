package cache

// Takes reports whether Begin would replay or record a command that Wants has
// asked for. Any other need not be observed at all.
func (c *Cache) Takes(file string, args, env []string, parent string) bool {
	if c.opts.Disabled || !c.open() {
		return false
	}
	return c.identify(file, args, env, parent) != nil
}
