package cache

// Takes reports whether Begin would replay or record a command that Wants has
// asked for. Any other need not be observed at all.
func (c *Cache) Takes(file string, args []string) bool {
	if c.opts.Disabled || len(args) == 0 || !c.open() {
		return false
	}
	tool := c.identify(file)
	return tool != nil && !tool.IsSkipped(args[1:])
}
