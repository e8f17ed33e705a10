import { Database } from "bun:sqlite";
import { join } from "node:path";
import { ConflictError, codeOf } from "../system/errors.ts";
import { giveToFolderOwner } from "../system/files.ts";

/** Claims a state folder until the result is called. The kernel drops SQLite's lock however the process ends. */
export function lockState(folder: string): () => void {
  const path = join(folder, "agent.lock");
  const lock = new Database(path);
  try {
    giveToFolderOwner(path);
    lock.run("PRAGMA busy_timeout = 500; PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
  } catch (error) {
    lock.close();
    if (codeOf(error) !== "SQLITE_BUSY") throw error;
    throw new ConflictError(`another gulp-bridge is using ${folder}; stop it, or give this one its own state_dir`);
  }
  return () => lock.close();
}
