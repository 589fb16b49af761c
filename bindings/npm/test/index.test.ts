import assert from "node:assert/strict";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test, type TestContext } from "node:test";
import { fileURLToPath } from "node:url";
import { Vrift, VriftError } from "../src/index.js";

const executable = fileURLToPath(new URL("../../../../bin/vrift", import.meta.url));

function project(t: TestContext): { vrift: Vrift; dir: string; app: string } {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), "vrift-npm-")));
  t.after(() => rmSync(dir, { recursive: true, force: true }));
  const app = join(dir, "app");
  mkdirSync(app);
  writeFileSync(join(app, "file"), "content");
  return { vrift: new Vrift({ executable, home: join(dir, "home") }), dir, app };
}

test("a fork's life", async (t) => {
  const { vrift, dir, app } = project(t);
  const root = await vrift.init(app, { here: true });
  assert.equal(root.outcome, "initialized");

  const name = "--odd name; $(true)";
  const fork = await vrift.create({ from: app, name });
  assert.equal(fork.path, join(dir, ".rifts", "app", name));
  assert.equal(readFileSync(join(fork.path, "file"), "utf8"), "content");
  assert.deepEqual((await vrift.list(app)).map((w) => w.id), [fork.id]);
  assert.deepEqual((await vrift.ancestors(fork.path)).map((w) => w.id), [root.id]);
  assert.equal((await vrift.tree(fork.path)).children[0]?.parent_id, root.id);

  writeFileSync(join(fork.path, "file"), "edited");
  assert.match((await vrift.remove(fork.path)).warnings?.[0] ?? "", /changes to file/);
  assert.equal((await vrift.trash())[0]?.id, fork.id);
  assert.equal((await vrift.restore(name))[0]?.path, fork.path);

  const { trashed } = await vrift.remove(app, { children: true });
  assert.deepEqual((await vrift.gc()).deleted, trashed.map((w) => w.trash_path));
  assert.deepEqual(await vrift.trash(), []);
});

test("errors carry the command line's codes", async (t) => {
  const { vrift, dir, app } = project(t);
  await assert.rejects(vrift.list(app), { code: "workspace_not_initialized" });
  await vrift.init(app, { here: true });
  await assert.rejects(vrift.create({ from: app, name: "a/b" }), { code: "invalid_name" });
  await assert.rejects(vrift.remove(app), { code: "force_required" });
  await assert.rejects(vrift.remove(""), { code: "usage" });
  await assert.rejects(vrift.list("a\0b"), { code: "usage" });
  await assert.rejects(new Vrift({ executable, home: join(dir, "other") }).list(app), { code: "unknown_marker" });
  await assert.rejects(new Vrift({ executable: join(dir, "none") }).list(app), VriftError);

  writeFileSync(join(app, ".vrift.toml"), '[[hooks.postcreate]]\nrun = "echo broken; false"\n');
  await assert.rejects(vrift.create({ from: app }), { code: "hook_failed", stderr: /broken/ });
  await vrift.create({ from: app, noHooks: true });

  cpSync(app, join(dir, "copy"), { recursive: true });
  await assert.rejects(vrift.list(join(dir, "copy")), { code: "marker_mismatch" });
  rmSync(join(app, ".rift"));
  await assert.rejects(vrift.list(app), { code: "missing_marker" });
});
