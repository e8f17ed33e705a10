import { fstatSync } from "node:fs";

export const STDERR = 2;

/** systemd names the stream that it connected; a shell's children inherit the variable without the stream. */
export function writesToJournal(): boolean {
  const { dev, ino } = fstatSync(STDERR);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

/** How a fatal error's line starts. */
export const errorPrefix = (): string => (writesToJournal() ? "<3>" : "gulp-bridge: ");
