import type { Position } from "../source.ts";
import type { JournalFile } from "./files.ts";

/** How far a sequence has been read: the number of its last entry, and the latest time among its entries. */
export type Mark = [number: number, time: number];
export type Marks = Record<string, Mark>;

/** What was in the journal when the task began, while that is still being read. */
export interface Backfill {
  /** The ends of the sequences at that time. */
  marks: Marks;
  /** Where to go on if none of it is wanted. */
  tail?: string;
  /** Only entries from this time on (microseconds), or of this boot, are wanted. */
  since?: number;
  boot?: string;
}

/** Holes that closely follow a reported one. They get one more gap event between them. */
export interface Holes {
  count: number;
  from: number;
  to: number;
  /** How many more entries without a hole end the stretch. */
  calm: number;
}

/** The pieces so far of a container's long line. Values are in base64. */
export interface SavedLine {
  key: string;
  fields: [name: string, value: string][];
  parts: number;
  time: number;
}

/** What a journal source's position holds. */
export interface Place {
  /** The last entry that was passed. Reading starts at it, and `marks` tell whether it has been read. */
  cursor?: string;
  /** That entry has gone from the journal, and what that means is not yet known. */
  lost?: boolean;
  marks: Marks;
  backfill?: Backfill;
  holes?: Holes;
  /** The inodes of files without a header that need no further gap event. */
  headless: number[];
  lines?: SavedLine[];
}

export const encodePlace = (place: Place): Position => JSON.stringify(place);

export const decodePlace = (position: Position): Place => JSON.parse(position);

/** Marks at the ends of these files. */
export function marksAtEnd(files: JournalFile[]): Marks {
  const marks: Marks = {};
  for (const { sequence, last, end } of files) {
    const [number = 0, time = 0] = marks[sequence] ?? [];
    marks[sequence] = [Math.max(number, last), Math.max(time, end)];
  }
  return marks;
}
