import { spawn } from "node:child_process";
import type {
  Collection,
  CreateOptions,
  ErrorCode,
  Fork,
  Node,
  Registration,
  Removal,
  RemoveOptions,
  Trashed,
  Workspace,
} from "./types.js";

export type * from "./types.js";

/** What every method of {@link Vrift} rejects with. */
export class VriftError extends Error {
  override readonly name = "VriftError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** The end of what vrift and its hooks wrote to standard error. */
    readonly stderr: string = "",
  ) {
    super(message);
  }
}

export interface VriftOptions {
  /** The vrift executable. Default: the one on the PATH. */
  executable?: string;
  /** The vrift home. Default: what the environment names. */
  home?: string;
}

type Flags = Record<string, string | boolean | undefined>;

const stderrLimit = 16 * 1024;

/**
 * The workspaces of one vrift home. A method that takes a directory acts on the
 * nearest workspace at or above it; the default is the current directory.
 */
export class Vrift {
  readonly #options: VriftOptions;

  constructor(options: VriftOptions = {}) {
    this.#options = { ...options };
  }

  /** Registers a workspace, or mends one that was cleaned, moved or copied. */
  init(dir?: string, options: { here?: boolean } = {}): Promise<Registration> {
    return this.#call("init", { here: options.here }, dir);
  }

  /** Forks a workspace, with its uncommitted changes and its build outputs. */
  create(options: CreateOptions = {}): Promise<Fork> {
    const { name, into, virtual, hydrate, noHooks } = options;
    return this.#call("create", { name, into, virtual, hydrate, "no-hooks": noHooks }, options.from);
  }

  /** The direct forks of a workspace, oldest first. */
  list(dir?: string): Promise<Workspace[]> {
    return this.#call("list", {}, dir);
  }

  /** The whole family of a workspace, from its source root down. */
  tree(dir?: string): Promise<Node> {
    return this.#call("list", { tree: true }, dir);
  }

  /** A workspace's parent, its parent, and so on up to the source root. */
  ancestors(dir?: string): Promise<Workspace[]> {
    return this.#call("ancestors", {}, dir);
  }

  /** Moves a workspace and its descendants to the trash. */
  remove(dir: string, options: RemoveOptions = {}): Promise<Removal> {
    if (!dir) {
      return Promise.reject(new VriftError("usage", "remove needs the workspace's directory"));
    }
    return this.#call("remove", { children: options.children, force: options.force }, dir);
  }

  /** The workspaces that can be restored. */
  trash(): Promise<Trashed[]> {
    return this.#call("list", { trash: true });
  }

  /** Takes a workspace out of the trash, by its ID, former path or name. */
  restore(which: string): Promise<Workspace[]> {
    return this.#call("restore", {}, which);
  }

  /** Empties the trash for good, and forgets deleted workspaces. */
  gc(options: { dryRun?: boolean } = {}): Promise<Collection> {
    return this.#call("gc", { "dry-run": options.dryRun });
  }

  async #call<T>(command: string, flags: Flags, operand?: string): Promise<T> {
    const args = [command, "--json"];
    for (const [flag, value] of Object.entries(flags)) {
      if (value !== undefined) args.push(`--${flag}=${value}`);
    }
    if (operand !== undefined) args.push("--", operand);
    if (args.some((arg) => arg.includes("\0"))) {
      throw new VriftError("usage", "a path or name contains a NUL character");
    }
    const { stdout, stderr } = await this.#run(args);
    let answer: T & { error?: { code: ErrorCode; message: string } };
    try {
      answer = JSON.parse(stdout);
    } catch {
      throw new VriftError("internal", `vrift ${command} ended without an answer: ${stderr.trim()}`, stderr);
    }
    if (answer.error) throw new VriftError(answer.error.code, answer.error.message, stderr);
    return answer;
  }

  #run(args: string[]): Promise<{ stdout: string; stderr: string }> {
    const { executable = "vrift", home } = this.#options;
    const env = home === undefined ? process.env : { ...process.env, VRIFT_HOME: home };
    return new Promise((resolve, reject) => {
      const child = spawn(executable, args, { env, stdio: ["ignore", "pipe", "pipe"] });
      const output = { stdout: "", stderr: "" };
      child.stdout.setEncoding("utf8").on("data", (text: string) => (output.stdout += text));
      child.stderr.setEncoding("utf8").on("data", (text: string) => {
        output.stderr = (output.stderr + text).slice(-stderrLimit);
      });
      child.on("error", (error) => {
        const remedy = "put vrift on the PATH, or set the executable option";
        reject(new VriftError("not_found", `cannot start ${executable} (${error.message}); ${remedy}`));
      });
      child.on("close", () => resolve(output));
      // A server that a hook starts keeps standard error open for as long as it runs.
      child.on("exit", () => setTimeout(() => child.stderr.destroy(), 200).unref());
    });
  }
}
