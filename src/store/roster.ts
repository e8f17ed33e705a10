import { join } from "node:path";
import { z } from "zod";
import { readJsonFile, writePrivateFile } from "../system/files.ts";

/**
 * `tasks.json` lists the tasks outside the database, so that they can be resumed when that is lost. Gulp cannot tell:
 * it hides an analyst's tasks from a host's account.
 */
const entry = z.object({
  id: z.string(),
  bridgeId: z.string().nullable(),
  operationId: z.string(),
  operationStamp: z.number().nullable(),
  pluginParams: z.record(z.string(), z.unknown()),
  status: z.enum(["ongoing", "stopped", "done", "failed"]),
  startedAt: z.number(),
  /** Whether it may have events that Gulp has not confirmed. */
  unsettled: z.boolean(),
});

export type RosterEntry = z.output<typeof entry>;

const pathIn = (folder: string) => join(folder, "tasks.json");

export const readRoster = (folder: string): RosterEntry[] =>
  z.array(entry).safeParse(readJsonFile(pathIn(folder))).data ?? [];

export function writeRoster(folder: string, entries: RosterEntry[]): void {
  writePrivateFile(pathIn(folder), JSON.stringify(z.array(entry).parse(entries)));
}
