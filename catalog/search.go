package catalog

import (
	"regexp"
	"strings"
	"sync"
)

// indexChunks, completed by a condition, adds chunks to the search index. It
// indexes a body's keys and decoded values: in the JSON text, the escape of a
// newline would run into the word after it.
const indexChunks = `INSERT INTO {db}.chunk_fts (rowid, name, body)
	SELECT row, name, (SELECT group_concat(concat_ws(' ', iif(typeof(key) = 'text', key, NULL),
		iif(type IN ('true', 'false'), type, atom)), ' ') FROM json_tree(c.body) WHERE parent IS NOT NULL)
	FROM {db}.current_chunks c WHERE `

// maxMatchBytes bounds search text, whose cost grows with its words.
const maxMatchBytes = 8192

var searchTerm = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`"[^"]*"\*?|\S+`)
})

// plainQuery turns search text into an FTS5 query in which no character is an
// operator, except for quotes around a phrase and a final * for a prefix.
func plainQuery(text string) string {
	terms := searchTerm().FindAllString(strings.ReplaceAll(text, "\x00", " "), -1)
	for i, term := range terms {
		terms[i] = `"` + strings.ReplaceAll(term, `"`, " ") + `"`
		if strings.HasSuffix(term, "*") {
			terms[i] += "*"
		}
	}
	return strings.Join(terms, " ")
}

// query returns the FTS5 query that the options ask for, or "" for none.
func (o ScopeOptions) query() string {
	if o.MatchSyntax {
		return strings.TrimSpace(o.Match)
	}
	return plainQuery(o.Match)
}

// addSnippets fills in the snippets of chunks, which are in the given rows.
func (t *tx) addSnippets(query string, rows []int64, chunks []Chunk) {
	for i, row := range rows {
		t.one(into{&chunks[i].Snippet}, `SELECT snippet(chunk_fts, -1, '«', '»', '…', 16)
			FROM {db}.chunk_fts WHERE chunk_fts MATCH ? AND rowid = ?`, query, row)
	}
}
