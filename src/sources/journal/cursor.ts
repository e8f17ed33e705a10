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

const CURSOR = /^s=[\da-f]{32};i=[\da-f]+;b=[\da-f]{32};m=[\da-f]+;t=[\da-f]+;/;
const NUMBER_AT = "s=;i=".length + 32;

/** The number that ends at the next semicolon. */
function hexAt(text: string, start: number): number {
  let value = 0;
  for (let at = start, code = text.charCodeAt(at); code !== 0x3b; code = text.charCodeAt(++at)) {
    value = value * 16 + (code < 0x61 ? code - 0x30 : code - 0x57);
  }
  return value;
}

/** With the cursor before it, cursors of one sequence share its string, which makes them quick to look up. */
export function parseCursor(text: string | undefined, before?: Cursor): Cursor | undefined {
  if (text === undefined || !CURSOR.test(text)) return undefined;
  const sequence = before && text.startsWith(before.sequence, 2) ? before.sequence : text.slice(2, 34);
  return { text, sequence, number: hexAt(text, NUMBER_AT), time: hexAt(text, text.indexOf("t", NUMBER_AT + 36) + 2) };
}

export const cursorOf = (entry: Entry | undefined, before?: Cursor): Cursor | undefined =>
  parseCursor(entry?.text(SLOT.__CURSOR), before);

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
