import type { Collector } from "./collector.ts";
import { type JournalFile, type Listing, type Location, listFiles } from "./files.ts";
import type { Outcome, Pass } from "./pass.ts";

const LOOK_EVERY_MS = 3000;
/** journald tells its readers of a write up to 250 ms later. */
export const NOTICE_MS = 500;

/**
 * A following journalctl stays silent on entries that sort before its place, as after a clock was set back, and on a
 * folder that was replaced. This looks at the files' headers now and then, and ends a pass that does not keep up.
 */
export function createWatch(options: {
  location: Location;
  listing: Listing;
  collector: Collector;
  /** Milliseconds since 1970. */
  endsAt: number;
}): Pass["watch"] {
  const { location, listing, collector, endsAt } = options;
  const { trail } = collector;
  const isArchived = ({ path }: JournalFile) => /@[^/]*$/.test(path);
  let settled = new Set(listing.files.filter(isArchived).map((file) => file.path));
  let behind: { sequence: string; number: number }[] = [];
  let due = performance.now() + LOOK_EVERY_MS;
  let lastOutput = performance.now();

  function look(): Outcome | undefined {
    if (behind.some(({ sequence, number }) => trail.numberIn(sequence) === number)) return { kind: "again" };
    const { files, headless } = listFiles(location, settled);
    if (trail.unreported(headless).length > 0) return { kind: "again" };
    const unread = trail.unread(files);
    // Starting over now and then lets go of the names of deleted files.
    if (settled.size > listing.files.length + 1000) settled = new Set();
    for (const file of files) if (isArchived(file) && !unread.includes(file)) settled.add(file.path);
    behind = unread.map(({ sequence }) => ({ sequence, number: trail.numberIn(sequence) }));
    due = performance.now() + (behind.length > 0 ? NOTICE_MS : LOOK_EVERY_MS);
    trail.closeHoles();
    return undefined;
  }

  return {
    waitMs: () => Math.min(due - performance.now(), endsAt - Date.now()),
    check(isQuiet) {
      if (Date.now() >= endsAt) return { kind: "again" };
      if (!isQuiet) lastOutput = performance.now();
      if (performance.now() < due) return undefined;
      if (performance.now() - lastOutput >= LOOK_EVERY_MS) collector.lines.flush();
      return look();
    },
  };
}
