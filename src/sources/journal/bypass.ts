import { ahead, type Cursor, cursorOf } from "../../events/journal/cursor.ts";
import { isBeyond, type Location, listFiles } from "./files.ts";
import { ADDRESS_ONLY, locationArgs, peek } from "./journalctl.ts";

/** The widest stretch that is passed has 2 ** MAX_DOUBLINGS entries. */
const MAX_DOUBLINGS = 20;
/** Up to this distance only the cursor's own sequence is skipped. Beyond it the others are too, by time. */
const NEAR = 64;

export interface Bypass {
  /** Undefined where nothing follows the stretch. */
  next: Cursor | undefined;
  /** How many entries the stretch has, if that is known. */
  count: number | undefined;
}

/**
 * Looks for the nearest entry that journalctl can print beyond a stretch on which it fails.
 *
 * @param lines How many entries from `anchor` on make it fail. The last of them starts the stretch.
 * @returns Undefined if the failure is not that of some entries.
 */
export async function findBypass(
  { location, anchor, lines }: { location: Location; anchor: Cursor; lines: number },
  signal: AbortSignal,
): Promise<Bypass | undefined> {
  async function look(cursor: string, count: number, ...more: string[]) {
    const args = [...locationArgs(location), `--cursor=${cursor}`, `--lines=${count}`, ...more];
    const { entries, failure } = await peek(args, count, signal);
    const last = cursorOf(entries[count - 1]);
    const isMisnumbered = last !== undefined && isBeyond(listFiles(location).files, last);
    return { last: isMisnumbered ? undefined : last, fails: failure !== undefined || isMisnumbered };
  }

  // Often only an entry's content is at fault, and its address can be had.
  const culprit = (await look(anchor.text, lines, ADDRESS_ONLY)).last;

  async function probe(distance: number) {
    const cursor = ahead(
      culprit ?? anchor,
      distance + (culprit ? 0 : lines - 1),
      distance <= NEAR ? 1 : (distance - NEAR) ** 2,
    );
    const { last, fails } = await look(cursor, 1);
    return fails ? undefined : { next: last };
  }

  let [failing, working] = [0, 1];
  let found = await probe(working);
  while (!found) {
    if (working === 2 ** MAX_DOUBLINGS || signal.aborted) return undefined;
    [failing, working] = [working, working * 2];
    found = await probe(working);
  }
  while (working - failing > 1) {
    const middle = (failing + working) / 2;
    const nearer = await probe(middle);
    if (nearer) [working, found] = [middle, nearer];
    else failing = middle;
  }
  // A journalctl that failed for another reason and has just recovered must not cost an entry.
  for (let check = 0; check < 3; check++) if (!(await look(anchor.text, lines)).fails) return undefined;
  return signal.aborted ? undefined : { ...found, count: working <= NEAR ? working : undefined };
}
