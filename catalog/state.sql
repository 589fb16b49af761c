-- The state at the head of every branch. A read of another commit, or of
-- virtual chunks, builds the same tables in the schema "temp".
--
-- A chunk's row is also its row in the search index, and stands for the chunk
-- and its branch in placements: a scoped search joins integers alone.

CREATE TABLE {db}.current_chunks (
  row      INTEGER PRIMARY KEY,
  branch   TEXT NOT NULL,
  chunk_id TEXT NOT NULL,
  name     TEXT,
  spec     TEXT NOT NULL DEFAULT '{}',
  body     TEXT NOT NULL DEFAULT '{}',
  UNIQUE (branch, chunk_id)
);
CREATE INDEX {db}.idx_current_chunks_name ON current_chunks(branch, name) WHERE name IS NOT NULL;

CREATE TABLE {db}.current_placements (
  scope    INTEGER NOT NULL,
  chunk    INTEGER NOT NULL,
  instance INTEGER NOT NULL, -- 0 for "relates"
  seq      INTEGER,
  PRIMARY KEY (scope, chunk)
) WITHOUT ROWID;
CREATE INDEX {db}.idx_current_placements_chunk ON current_placements(chunk, scope, instance);
CREATE INDEX {db}.idx_current_placements_seq ON current_placements(scope, seq) WHERE seq IS NOT NULL;

CREATE VIRTUAL TABLE {db}.chunk_fts USING fts5(name, body, tokenize = 'unicode61');
