package catalog_test

import (
	"fmt"
	"testing"

	"github.com/vrift/vrift/catalog"
)

// BenchmarkScope reads 100,000 chunks. Scopes and words are named for the
// percentage of the chunks that they cover.
func BenchmarkScope(b *testing.B) {
	db := open(b)
	chunks := []catalog.ChunkDeclaration{chunk("s100", ""), chunk("s10", ""), chunk("s1", "")}
	for i := range 100_000 {
		text, scopes := "w100 cannot borrow the value as mutable", []catalog.ChunkID{"s100"}
		for _, percent := range []int{10, 1} {
			if i%100 < percent {
				scopes = append(scopes, catalog.ChunkID(fmt.Sprint("s", percent)))
			}
			if i/100%100 < percent {
				text += fmt.Sprint(" w", percent)
			}
		}
		chunks = append(chunks, chunk("", fmt.Sprintf(`{"n": %d, "text": %q}`, i, text), scopes...))
	}
	put(b, db, chunks...)
	for _, scope := range []catalog.ChunkID{"s1", "s10", "s100"} {
		for _, word := range []string{"", "w1", "w10", "w100"} {
			b.Run(string(scope)+"/"+word, func(b *testing.B) {
				opts := catalog.ScopeOptions{Match: word, Limit: 20, Include: catalog.Content()}
				opts.Include.Rank, opts.Include.Snippet = true, true
				for b.Loop() {
					_, err := db.Scope([]catalog.ChunkID{scope}, opts)
					check(b, err)
				}
			})
		}
	}
}
