-- History: the source of truth. Only Compact ever deletes from it.

CREATE TABLE commits (
  id          TEXT PRIMARY KEY,
  parent_id   TEXT REFERENCES commits(id),
  timestamp   TEXT NOT NULL,
  message     TEXT NOT NULL DEFAULT '',
  dispatch_id TEXT NOT NULL DEFAULT ''
);
CREATE INDEX idx_commits_parent ON commits(parent_id);

CREATE TABLE branches (
  name   TEXT PRIMARY KEY,
  head   TEXT NOT NULL REFERENCES commits(id),
  chunks INTEGER NOT NULL DEFAULT 0 -- its rows in current_chunks
) WITHOUT ROWID;

CREATE TABLE chunk_versions (
  chunk_id  TEXT NOT NULL,
  commit_id TEXT NOT NULL REFERENCES commits(id),
  name      TEXT,
  spec      TEXT NOT NULL DEFAULT '{}',
  removed   INTEGER NOT NULL DEFAULT 0,
  body      TEXT NOT NULL DEFAULT '{}',
  PRIMARY KEY (chunk_id, commit_id)
);
CREATE INDEX idx_chunk_versions_commit ON chunk_versions(commit_id);

CREATE TABLE placement_versions (
  chunk_id  TEXT NOT NULL,
  scope_id  TEXT NOT NULL,
  commit_id TEXT NOT NULL REFERENCES commits(id),
  type      TEXT NOT NULL CHECK (type IN ('instance', 'relates')),
  seq       INTEGER,
  active    INTEGER NOT NULL DEFAULT 1,
  PRIMARY KEY (commit_id, chunk_id, scope_id)
) WITHOUT ROWID;

-- The newest writes, which subscribers in any process read.
CREATE TABLE events (
  seq       INTEGER PRIMARY KEY,
  kind      TEXT NOT NULL,
  branch    TEXT NOT NULL,
  commit_id TEXT NOT NULL,
  scopes    TEXT NOT NULL -- JSON: the scopes that the commit's chunks were on
);
