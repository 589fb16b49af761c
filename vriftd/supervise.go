package main

import "github.com/vrift/vrift/internal/supervisor"

func init() { modes["supervise"] = func([]string) int { return supervisor.Main() } }
