import { type Entry, SLOT } from "../../events/journal/field.ts";

/** An entry's address: `s=<sequence>;i=<number>;b=<boot>;m=<monotonic time>;t=<time>;x=<hash of its fields>`. */
export interface Cursor {
  text: string;
  /** Names a run of files whose entries are numbered in order. */
  sequence: string;
  number: number;
  /** Microseconds since 1970. */
  time: number;
}

const CURSOR = /^s=([\da-f]{32});i=([\da-f]+);b=[\da-f]{32};m=[\da-f]+;t=([\da-f]+)/;

export function parseCursor(text: string | undefined): Cursor | undefined {
  const [, sequence, number, time] = CURSOR.exec(text ?? "") ?? [];
  if (!text || !sequence || !number || !time) return undefined;
  return { text, sequence, number: Number.parseInt(number, 16), time: Number.parseInt(time, 16) };
}

export const cursorOf = (entry: Entry | undefined): Cursor | undefined => parseCursor(entry?.text(SLOT.__CURSOR));

const withoutNumber = ({ text }: Cursor) => text.slice(text.indexOf(";b=") + 3);

export const bootOf = (cursor: Cursor): string => withoutNumber(cursor).slice(0, 32);

/** An entry gets a new number when journald moves it from /run to /var. */
export const isSameEntry = (a: Cursor, b: Cursor): boolean => withoutNumber(a) === withoutNumber(b);

/** An address further on, for journalctl to seek: by number in the cursor's own sequence, by time in the others. */
export function ahead({ text }: Cursor, entries: number, micros: number): string {
  const add = (_: string, key: string, hex: string) =>
    `;${key}=${(BigInt(`0x${hex}`) + BigInt(key === "i" ? entries : micros)).toString(16)}`;
  return text.replace(/;x=.*/, "").replace(/;([imt])=([\da-f]+)/g, add);
}

export const nanos = (micros: number): string => `${BigInt(micros)}000`;
