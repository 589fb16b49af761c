package catalog

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// tx is a transaction that keeps its first failure. After one, statements do
// nothing and queries find nothing, so callers check once, at the end.
type tx struct {
	sql   *sql.Tx
	stmts map[string]*sql.Stmt
	err   error

	// schema replaces {db} in statements. It says where the state tables are.
	schema string
}

// read runs f on a snapshot. What f puts in the schema "temp" is dropped.
func (db *DB) read(f func(*tx)) error { return db.transact(true, f) }

// write runs f under the write lock, and commits unless f failed.
func (db *DB) write(f func(*tx)) error {
	db.writer.Lock()
	defer db.writer.Unlock()
	err := db.transact(false, f)
	if err == nil {
		db.wake()
	}
	return err
}

func (db *DB) transact(readOnly bool, f func(*tx)) error {
	inner, err := db.pool.BeginTx(context.Background(), &sql.TxOptions{ReadOnly: readOnly})
	if err != nil {
		return fmt.Errorf("the catalog %s: %w", db.path, err)
	}
	defer func() { _ = inner.Rollback() }()
	t := &tx{sql: inner, stmts: map[string]*sql.Stmt{}, schema: "main"}
	f(t)
	if t.err == nil && !readOnly {
		t.fail(inner.Commit())
	}
	return t.err
}

func (t *tx) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

// prepare returns nil after a failure.
func (t *tx) prepare(query string) *sql.Stmt {
	if t.err != nil {
		return nil
	}
	query = strings.ReplaceAll(query, "{db}", t.schema)
	if t.stmts[query] == nil {
		t.stmts[query], t.err = t.sql.Prepare(query) // closed with the transaction
	}
	return t.stmts[query]
}

// exec returns the number of rows changed.
func (t *tx) exec(query string, args ...any) int64 {
	stmt := t.prepare(query)
	if stmt == nil {
		return 0
	}
	result, err := stmt.Exec(args...)
	if err != nil {
		t.fail(err)
		return 0
	}
	n, err := result.RowsAffected()
	t.fail(err)
	return n
}

// into lists the destinations of a row's columns.
type into []any

// one scans the first row of a query, and reports whether there was one.
func (t *tx) one(dest into, query string, args ...any) bool {
	stmt := t.prepare(query)
	if stmt == nil {
		return false
	}
	err := stmt.QueryRow(args...).Scan(dest...)
	if !errors.Is(err, sql.ErrNoRows) {
		t.fail(err)
	}
	return err == nil
}

// each scans every row of a query and calls visit after each.
func (t *tx) each(dest into, visit func(), query string, args ...any) {
	stmt := t.prepare(query)
	if stmt == nil {
		return
	}
	rows, err := stmt.Query(args...)
	if err != nil {
		t.fail(err)
		return
	}
	defer rows.Close()
	for t.err == nil && rows.Next() {
		if t.err = rows.Scan(dest...); t.err == nil {
			visit()
		}
	}
	t.fail(rows.Err())
}

// column returns the only column of a query.
func column[T any](t *tx, query string, args ...any) []T {
	var value T
	var values []T
	t.each(into{&value}, func() { values = append(values, value) }, query, args...)
	return values
}

// list encodes values for json_each, which takes any number of them as one argument.
func list[T ~int64 | ~string](values []T) string {
	text, _ := json.Marshal(append([]T{}, values...)) // integers and strings cannot fail
	return string(text)
}
