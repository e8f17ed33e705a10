import type { Database } from "bun:sqlite";
import initial from "./migrations/0000_initial.sql" with { type: "text" };

/** `npm run migrations` generates the files; Drizzle's own migrator reads a folder, which a compiled binary lacks. */
const MIGRATIONS = [initial];

export const FORMAT_VERSION = MIGRATIONS.length;

export function formatVersion(sqlite: Database): number {
  return sqlite.query<{ user_version: number }, []>("PRAGMA user_version").get()?.user_version ?? 0;
}

/** Call it in a transaction. */
export function migrate(sqlite: Database): void {
  for (const migration of MIGRATIONS.slice(formatVersion(sqlite))) sqlite.run(migration);
  sqlite.run(`PRAGMA user_version = ${FORMAT_VERSION}`);
}
