/** A registered directory. */
export interface Workspace {
  /** A ULID. */
  id: string;
  /** Absent for a source root. */
  parent_id?: string;
  path: string;
  /** RFC 3339. */
  created_at: string;
}

/** A workspace, and what it took to get it in order. */
export interface Registration extends Workspace {
  outcome: "unchanged" | "initialized" | "restored" | "moved" | "copied" | "adopted";
  notices?: string[];
}

/** A new fork. */
export interface Fork extends Workspace {
  /** Relative paths that are visible only under `vrift run`. */
  bindings: string[];
  notices?: string[];
}

/** A workspace with its descendants, oldest first. */
export interface Node extends Workspace {
  children: Node[];
}

/** A removed workspace, as it was before its removal. */
export interface Trashed extends Workspace {
  trash_path: string;
  removed_at: string;
}

export interface Removal {
  /** Deepest first. */
  trashed: Trashed[];
  /** The source root, if it was one. Its files stay. */
  unregistered?: Workspace;
  /** Of work that exists only in the trash. */
  warnings?: string[];
}

export interface Collection {
  /** Directories: the trash, and what interrupted creates and exports left. */
  deleted: string[];
  /** Forgotten, because their directories no longer exist. */
  pruned: Workspace[];
  /** Directories of the trash that stay, because a run is going in them. */
  in_use?: string[];
}

export interface CreateOptions {
  /** A directory in the workspace to fork. Default: the current one. */
  from?: string;
  name?: string;
  /** The directory that will hold the fork. */
  into?: string;
  /** Bind large ignored directories in place of copying them. Default: `fork.virtual` in .vrift.toml. */
  virtual?: boolean;
  /** Make no bindings, not even for compiled libraries. */
  hydrate?: boolean;
  noHooks?: boolean;
}

export interface RemoveOptions {
  /** Remove only the descendants. */
  children?: boolean;
  /** Allow a source root, which is unregistered and keeps its files. */
  force?: boolean;
}

/** The same codes as the command line's. Later releases may add more. */
export type ErrorCode =
  | "workspace_not_initialized"
  | "missing_marker"
  | "unknown_marker"
  | "marker_mismatch"
  | "not_managed"
  | "invalid_name"
  | "inside_source"
  | "force_required"
  | "unsafe_git"
  | "hook_failed"
  | "invalid_config"
  | "exists"
  | "not_found"
  | "usage"
  | "newer_format"
  | "damaged"
  | "internal"
  | (string & {});
