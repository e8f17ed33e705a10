import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../support/binary.ts";
import { generateEntries, writeJournal } from "../support/journal.ts";
import { seededRandom } from "../support/wait.ts";

export const ENTRIES = 200_000;

/** Making an input takes longer than reading it, so it is kept. */
async function cached(name: string, make: (folder: string) => unknown): Promise<string> {
  const folder = join(ROOT, "node_modules/.cache/bench", name);
  if (existsSync(folder)) return folder;
  const draft = `${folder}.draft`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  await make(draft);
  renameSync(draft, folder);
  return folder;
}

export const journalOf = (count: number) =>
  cached(`journal-${count}`, (folder) => writeJournal(folder, generateEntries({ count })));

/** An application's log: ten values a line, two of them nested. */
export function jsonLines(count: number): string[] {
  const random = seededRandom(1);
  const pick = (below) => Math.floor(random() * below);
  return Array.from({ length: count }, (_, index) =>
    JSON.stringify({
      timestamp: new Date(Date.UTC(2025, 0, 1) + index).toISOString(),
      level: pick(20) === 0 ? "warn" : "info",
      message: `request ${index} served from ${["cache", "database", "upstream"][pick(3)]}`,
      service: "orders",
      request_id: pick(2 ** 32)
        .toString(16)
        .padStart(9, "r"),
      http: { path: `/api/v1/orders/${pick(1e5)}`, status: [200, 200, 304, 404][pick(4)] },
      took_ms: pick(900),
      customer: ["alice", "bob", "carol"][pick(3)],
      client_ip: `198.51.100.${1 + pick(250)}`,
    }),
  );
}

export async function jsonFileOf(count: number): Promise<string> {
  const write = (folder) => writeFileSync(join(folder, "app.log"), `${jsonLines(count).join("\n")}\n`);
  return join(await cached(`json-${count}`, write), "app.log");
}
