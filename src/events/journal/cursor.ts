import { Page } from "../page.ts";
import type { Entry } from "./entry.ts";
import { SLOT } from "./field.ts";
import type { Hash } from "./lookup3.ts";

const SEMICOLON = 0x3b;
const ID_LENGTH = 32;
const SEQUENCE_AT = "s=".length;
const NUMBER_AT = SEQUENCE_AT + ID_LENGTH + ";i=".length;
const KEY_LENGTH = ";k=".length;

/** Where a cursor is spelled. */
interface Spelling {
  page: Page;
  start: number;
  end: number;
}

/** An entry's address: `s=<sequence>;i=<number>;b=<boot>;m=<monotonic time>;t=<time>;x=<checksum>`. */
export class Cursor {
  constructor(
    readonly spelling: Spelling,
    /** Names a run of files whose entries are numbered in order. */
    readonly sequence: string,
    readonly number: number,
    /** Microseconds since 1970. */
    readonly time: number,
    readonly checksum: Hash,
  ) {}

  get text(): string {
    const { page, start, end } = this.spelling;
    return page.bytes.toString("latin1", start, end);
  }
}

const digitOf = (byte: number) => (byte & 15) + 9 * (byte >> 6);

function endOfPart(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && bytes[at] !== SEMICOLON) at++;
  return at;
}

function hex(bytes: Buffer, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) value = value * 16 + digitOf(bytes[at] as number);
  return value;
}

function hasSameSequence(one: Spelling, other: Spelling): boolean {
  for (let at = SEQUENCE_AT; at < SEQUENCE_AT + ID_LENGTH; at += 4) {
    if (one.page.view.getInt32(one.start + at) !== other.page.view.getInt32(other.start + at)) return false;
  }
  return true;
}

/** There is one for every entry, so it makes no string unless its sequence differs from that of the one before. */
function parse(spelling: Spelling, before?: Cursor): Cursor | undefined {
  const { page, start, end } = spelling;
  const { bytes } = page;
  const numberEnd = endOfPart(bytes, start + NUMBER_AT, end);
  const timeAt = endOfPart(bytes, numberEnd + 2 * KEY_LENGTH + ID_LENGTH, end) + KEY_LENGTH;
  const timeEnd = endOfPart(bytes, timeAt, end);
  if (timeEnd >= end) return undefined;
  const lowAt = Math.max(timeEnd + KEY_LENGTH, end - 8);
  return new Cursor(
    spelling,
    before && hasSameSequence(spelling, before.spelling)
      ? before.sequence
      : bytes.toString("latin1", start + SEQUENCE_AT, start + SEQUENCE_AT + ID_LENGTH),
    hex(bytes, start + NUMBER_AT, numberEnd),
    hex(bytes, timeAt, timeEnd),
    { high: hex(bytes, timeEnd + KEY_LENGTH, lowAt) | 0, low: hex(bytes, lowAt, end) | 0 },
  );
}

export const parseCursor = (text: string | undefined): Cursor | undefined =>
  text ? parse({ page: Page.of(text), start: 0, end: text.length }) : undefined;

export function cursorOf(entry: Entry | undefined, before?: Cursor): Cursor | undefined {
  if (!entry || entry.cursor) return entry?.cursor;
  const field = entry.field(SLOT.__CURSOR);
  entry.cursor = field?.isPlain ? parse(field, before) : parseCursor(entry.text(SLOT.__CURSOR));
  return entry.cursor;
}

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
