package main

import "github.com/vrift/vrift/internal/run/supervisor"

func init() { modes["supervise"] = func([]string) int { return supervisor.Main() } }
