package main

import (
	"bytes"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/workspace"
)

type manager = *workspace.Manager

type inDir struct {
	Dir string `json:"dir"`
}

type toRestore struct {
	Which string `json:"which"`
}

var operations = map[string]func(m manager, arguments []byte) (any, error){
	"init":      operation(manager.Init),
	"gc":        operation(manager.GC),
	"resolve":   operation(func(m manager, a inDir) (workspace.Workspace, error) { return m.Resolve(a.Dir) }),
	"list":      operation(func(m manager, a inDir) ([]workspace.Workspace, error) { return m.List(a.Dir) }),
	"ancestors": operation(func(m manager, a inDir) ([]workspace.Workspace, error) { return m.Ancestors(a.Dir) }),
	"tree":      operation(func(m manager, a inDir) (workspace.Node, error) { return m.Tree(a.Dir) }),
	"trash":     operation(func(m manager, _ struct{}) ([]workspace.Trashed, error) { return m.Trash() }),
	"restore":   operation(func(m manager, a toRestore) ([]workspace.Workspace, error) { return m.Restore(a.Which) }),
	"create": operation(func(m manager, o workspace.CreateOptions) (workspace.Fork, error) {
		return m.Create(context.Background(), o)
	}),
	"remove": operation(func(m manager, o workspace.RemoveOptions) (workspace.Removal, error) {
		return m.Remove(context.Background(), o)
	}),
}

// operation decodes a function's arguments strictly: with a misspelt "dir",
// remove would act on the current directory.
func operation[A, R any](do func(manager, A) (R, error)) func(manager, []byte) (any, error) {
	return func(m manager, arguments []byte) (any, error) {
		var a A
		decoder := json.NewDecoder(bytes.NewReader(arguments))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&a); err != nil {
			return nil, errcode.New(errcode.Usage, "the request's arguments are wrong: %w", err)
		}
		return do(m, a)
	}
}

// answer turns a request into its response.
func answer(request string) []byte {
	result, err := perform(request)
	var out []byte
	if err == nil {
		out, err = json.Marshal(map[string]any{"result": result})
	}
	if err != nil {
		out, _ = json.Marshal(map[string]map[string]string{
			"error": {"code": workspace.ErrorCode(err), "message": err.Error()},
		})
	}
	return out
}

func perform(request string) (result any, err error) {
	defer func() {
		if p := recover(); p != nil { // or it would take the host down
			err = errcode.New(errcode.Internal, "vrift has a bug: %v", p)
		}
	}()
	var head struct{ Op, Home string }
	var fields map[string]json.RawMessage
	for _, into := range []any{&head, &fields} {
		if err := json.Unmarshal([]byte(request), into); err != nil {
			return nil, errcode.New(errcode.Usage, `the request must be a JSON object such as {"op":"list"}: %w`, err)
		}
	}
	do, ok := operations[head.Op]
	if !ok {
		return nil, errcode.New(errcode.Usage, `there is no operation %q; set "op" to one of %s`,
			head.Op, strings.Join(slices.Sorted(maps.Keys(operations)), ", "))
	}
	delete(fields, "op")
	delete(fields, "home")
	arguments, err := json.Marshal(fields)
	if err != nil {
		return nil, err
	}
	m, err := open(head.Home)
	if err != nil {
		return nil, err
	}
	return do(m, arguments)
}

func open(home string) (manager, error) {
	if home == "" {
		return workspace.Open()
	}
	return workspace.OpenAt(home)
}
