import { ahead, type Cursor, cursorOf } from "../../events/journal/cursor.ts";
import { ADDRESS_ONLY, peek } from "./journalctl.ts";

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
  { where, anchor, lines }: { where: string[]; anchor: Cursor; lines: number },
  signal: AbortSignal,
): Promise<Bypass | undefined> {
  const step = [...where, `--cursor=${anchor.text}`, `--lines=${lines}`];
  // Often only an entry's content is at fault, and its address can be had.
  const culprit = cursorOf((await peek([...step, ADDRESS_ONLY], lines, signal)).entries[lines - 1]);

  async function probe(distance: number) {
    const cursor = ahead(
      culprit ?? anchor,
      distance + (culprit ? 0 : lines - 1),
      distance <= NEAR ? 1 : (distance - NEAR) ** 2,
    );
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
  for (let check = 0; check < 3; check++) if (!(await peek(step, lines, signal)).failure) return undefined;
  return signal.aborted ? undefined : { ...found, count: working <= NEAR ? working : undefined };
}
