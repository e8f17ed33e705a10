import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const ROOT = join(import.meta.dir, "../..");

let built: string | undefined;

/** The compiled bridge: `$TEST_BINARY`, or else one that is built once for this run. */
export function binary(): string {
  if (process.env.TEST_BINARY) return process.env.TEST_BINARY;
  if (built) return built;
  const folder = mkdtempSync(join(tmpdir(), "gulp-bridge-binary-"));
  chmodSync(folder, 0o755);
  const path = join(folder, "gulp-bridge");
  const { success, stderr } = Bun.spawnSync([process.execPath, "packaging/build.ts", path], { cwd: ROOT });
  if (!success) throw new Error(`the build failed:\n${stderr}`);
  built = path;
  return path;
}

export function removeBinary(): void {
  if (built) rmSync(join(built, ".."), { recursive: true });
}

/** The environment without what would steer the bridge. */
export function cleanEnvironment(more = {}) {
  const steering = /^(GULP_BRIDGE_|STATE_DIRECTORY|NOTIFY_SOCKET|(https?|no)_proxy$)/i;
  return { ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !steering.test(name))), ...more };
}

/** Runs a command of the compiled bridge to its end. `prefix` is a command to run it through. */
export async function runCli(args: string[], { env = {}, cwd = tmpdir(), stdin = undefined, prefix = [] } = {}) {
  const child = Bun.spawn([...prefix, binary(), ...args], {
    cwd,
    env: cleanEnvironment(env),
    stdin: stdin === undefined ? "ignore" : Buffer.from(stdin),
    stderr: "pipe",
    timeout: 170_000,
  });
  const [stdout, stderr, status] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  return { stdout, stderr, status };
}

export const jsonLines = (text: string) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
