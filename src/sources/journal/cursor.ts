import { type Entry, SLOT } from "../../events/journal/field.ts";
import type { Hash } from "../../events/journal/lookup3.ts";

const SEMICOLON = 0x3b;
const ID_LENGTH = 32;
const SEQUENCE_AT = "s=".length;
const NUMBER_AT = SEQUENCE_AT + ID_LENGTH + ";i=".length;

const digitOf = (byte: number) => (byte & 15) + 9 * (byte >> 6);

/** An entry's address: `s=<sequence>;i=<number>;b=<boot>;m=<monotonic time>;t=<time>;x=<hash of its fields>`. */
export class Cursor {
  /** Names a run of files whose entries are numbered in order. */
  readonly sequence: string;
  readonly number: number;
  /** Microseconds since 1970. NaN if the bytes are no cursor. */
  readonly time: number;
  #at: number;

  /** There is one for every entry, so it makes no string unless its sequence differs from that of the one before. */
  constructor(
    private readonly bytes: Buffer,
    private readonly start: number,
    private readonly end: number,
    before?: Cursor,
  ) {
    const from = start + SEQUENCE_AT;
    let same = 0;
    while (before && same < ID_LENGTH && bytes[from + same] === before.bytes[before.start + SEQUENCE_AT + same]) same++;
    this.sequence = before && same === ID_LENGTH ? before.sequence : bytes.toString("latin1", from, from + ID_LENGTH);
    this.#at = start + NUMBER_AT;
    this.number = this.#hex();
    this.#at += ID_LENGTH + ";m=".length;
    const monotonic = this.#hex();
    this.time = Number.isNaN(this.number + monotonic) ? Number.NaN : this.#hex();
  }

  get text(): string {
    return this.bytes.toString("latin1", this.start, this.end);
  }

  get checksum(): Hash {
    const { bytes, end } = this;
    let high = 0;
    let low = 0;
    for (let at = this.#at; at < end; at++) {
      high = (high << 4) | (low >>> 28);
      low = (low << 4) | digitOf(bytes[at] as number);
    }
    return { high, low };
  }

  /** Reads a number, and passes the `;k=` after it. */
  #hex(): number {
    const { bytes, end } = this;
    let value = 0;
    let at = this.#at;
    for (; at < end && bytes[at] !== SEMICOLON; at++) value = value * 16 + digitOf(bytes[at] as number);
    this.#at = at + 3;
    return at < end ? value : Number.NaN;
  }
}

export const parseCursor = (text: string | undefined): Cursor | undefined =>
  text ? new Cursor(Buffer.from(text), 0, text.length) : undefined;

export function cursorOf(entry: Entry | undefined, before?: Cursor): Cursor | undefined {
  const field = entry?.field(SLOT.__CURSOR);
  const cursor = field?.isPlain
    ? new Cursor(field.bytes, field.start, field.end, before)
    : parseCursor(entry?.text(SLOT.__CURSOR));
  return cursor && !Number.isNaN(cursor.time) ? cursor : undefined;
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
