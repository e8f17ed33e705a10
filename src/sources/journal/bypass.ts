import { ahead, type Cursor, cursorOf } from "./cursor.ts";
import { peek } from "./journalctl.ts";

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
 * @param last The entry before the stretch, unless that starts the journal.
 * @param step The arguments of a run that fails.
 * @returns Undefined if the failure is not that of some entries.
 */
export async function findBypass(
  { where, step, last }: { where: string[]; step: string[]; last: Cursor | undefined },
  signal: AbortSignal,
): Promise<Bypass | undefined> {
  // Often only an entry's content is at fault, and its address can be had.
  const { entries } = await peek([...step, "--output-fields=_BOOT_ID"], last ? 2 : 1, signal);
  const culprit = cursorOf(entries[last ? 1 : 0]);
  const base = culprit ?? last;
  if (!base) return undefined;

  async function probe(distance: number) {
    const cursor = ahead(base as Cursor, distance + (culprit ? 0 : 1), distance <= NEAR ? 1 : (distance - NEAR) ** 2);
    const { entries, failure } = await peek([...where, `--cursor=${cursor}`, "--lines=1"], 1, signal);
    return failure ? undefined : { next: cursorOf(entries[0]) };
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
  for (let check = 0; check < 3; check++) if (!(await peek(step, Infinity, signal)).failure) return undefined;
  return signal.aborted ? undefined : { ...found, count: working <= NEAR ? working : undefined };
}
