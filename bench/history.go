package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/vrift/vrift/catalog"
)

func init() {
	register("history", func(b *bench) {
		compareHistory(b)
		searchCatalog(b)
	})
}

// writeSources fills dir with 50,000 different files, 100 a directory.
func writeSources(dir string) {
	for i := range 50_000 {
		path := filepath.Join(dir, fmt.Sprintf("pkg%d/dir%d/file%d.js", i/1000, i/100%10, i%100))
		if i%100 == 0 {
			check(os.MkdirAll(filepath.Dir(path), 0o755))
		}
		check(os.WriteFile(path, []byte(strings.Repeat(fmt.Sprintf("export const n = %d;\n", i), 40)), 0o644))
	}
}

func compareHistory(b *bench) {
	// Linking moves the ctime of every file, so Git has a copy of its own.
	small, large, repository := b.dir(), b.dir(), b.dir()
	writeSources(filepath.Join(small, "0"))
	writeSources(filepath.Join(repository, "0"))
	for i := range 10 {
		b.run(small, "cp", "-al", "0", filepath.Join(large, fmt.Sprint(i)))
	}
	b.run(repository, "sh", "-ec", `git init -q; git config user.name bench; git config user.email bench@example.com
		git config gc.auto 0; git add -A; git commit -qm start`)
	checkout := func(project string) string { return strings.TrimSpace(b.run(project, "vrift", "checkout", "main")) }
	for _, project := range []string{small, large} {
		b.run(project, "sh", "-ec", "vrift init; vrift publish -m start")
	}

	const file = "0/pkg7/dir7/file7.js"
	var last string
	readable := func() {
		require(strings.Contains(b.run(last, "vrift", "run", "cat", file), "7707"), "%s is wrong in the checkout", file)
	}
	b.compare("Checking out 50,000 files",
		contender{name: "cp -al", run: func() { b.run(small, "cp", "-al", "0", b.dir()) }},
		contender{name: "ten times the files", run: func() { last = checkout(large) }, check: readable, target: atMost(0.05)},
		contender{name: "vrift checkout", run: func() { last = checkout(small) }, check: readable, target: atMost(0.05)},
	)

	// Each turn starts right after an edit, which for vrift is still in the shadow.
	edits := 0
	changed := func(name, dir, want string, argv ...string) contender {
		var output string
		edit := []string{"sh", "-c", `echo "$0" >> ` + file}
		if argv[0] == "vrift" {
			edit = append([]string{"vrift", "run"}, edit...)
		}
		return contender{
			name:   name,
			before: func() { edits++; b.run(dir, append(edit, fmt.Sprint(edits))...) },
			run:    func() { output = b.run(dir, argv...) },
			check:  func() { require(strings.Contains(output, want), "%s printed %q", name, output) },
		}
	}
	tenfold := func(c contender, against string) contender {
		c.against = against
		return c.wanting(addsAtMost(2 * time.Millisecond))
	}
	small, large = checkout(small), checkout(large)
	b.compareOften("Status with one changed file",
		changed("git status", repository, file, "git", "status"),
		changed("vrift status", small, file, "vrift", "status").wanting(atMost(1)),
		tenfold(changed("ten times the files", large, file, "vrift", "status"), "vrift status"),
	)
	b.compareOften("Committing one changed file",
		changed("git commit -a", repository, "1 file changed", "git", "commit", "-am", "edit"),
		changed("vrift publish", small, "@", "vrift", "publish", "-m", "edit").wanting(atMost(1)),
		tenfold(changed("ten times the files", large, "@", "vrift", "publish", "-m", "edit"), "vrift publish"),
	)
}

// searchCatalog searches 100,000 chunks of 20 random words each. Every chunk is
// on the scope "all", and one in five on "failed".
func searchCatalog(b *bench) {
	path := filepath.Join(b.dir(), "catalog.db")
	db := must(catalog.Open(path))
	chunks := []catalog.ChunkDeclaration{{ID: "all"}, {ID: "failed"}}
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 100_000 {
		text := "compiling"
		for range 20 {
			text += fmt.Sprint(" word", random.IntN(2000))
		}
		if random.IntN(10) == 0 {
			text += " error[E0308]"
		}
		on := []catalog.Placement{{Scope: "all"}, {Scope: "failed"}}
		if i%5 != 0 {
			on = on[:1]
		}
		chunks = append(chunks, catalog.ChunkDeclaration{Body: fmt.Appendf(nil, `{"text": %q}`, text), Placements: on})
	}
	must(db.Commit(catalog.Declaration{Chunks: chunks}, catalog.CommitOptions{}))
	check(db.Close())

	search := func(name string, scope catalog.ChunkID, match string) contender {
		return contender{name: name, against: "-", target: under(0.05, "50 ms"), run: func() {
			db := must(catalog.Open(path))
			opts := catalog.ScopeOptions{Match: match, Limit: 20, Include: catalog.Content()}
			opts.Include.Rank, opts.Include.Snippet = true, true
			found := must(db.Scope([]catalog.ChunkID{scope}, opts))
			check(db.Close())
			require(len(found.Chunks) == 20, "%q found %d chunks", match, found.InScope)
		}}
	}
	b.compareOften("Opening a catalog of 100,000 chunks, and finding the best 20 with snippets",
		search("word in 1%, scope of 20%", "failed", "word77"),
		search("word in 1%, scope of all", "all", "word77"),
		search("word in 10%, scope of 20%", "failed", "E0308"),
		search("word in 10%, scope of all", "all", "E0308"),
		search("word in all, scope of 20%", "failed", "compiling").wanting(target{}),
	)
}
