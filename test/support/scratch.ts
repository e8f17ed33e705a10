import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const cleanups: (() => unknown)[] = [];

/** Runs when the current test ends, last one first. Not for what a `beforeAll` makes. */
export function afterTest(cleanup: () => unknown): void {
  cleanups.push(cleanup);
}

export async function cleanUp(): Promise<void> {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

/** A folder that is removed when the current test ends. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "gulp-bridge-"));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A loopback port below the kernel's ephemeral range, so that no outgoing connection takes it meanwhile. */
export function freePort(): number {
  for (let tries = 0; ; tries++) {
    const port = 20_000 + Math.floor(Math.random() * 12_000);
    try {
      Bun.listen({ hostname: "127.0.0.1", port, socket: { data() {} } }).stop(true);
      return port;
    } catch (error) {
      if (tries === 50) throw error;
    }
  }
}

export const uniqueName = (prefix: string) => `${prefix}${crypto.randomUUID().replaceAll("-", "").slice(0, 10)}`;
