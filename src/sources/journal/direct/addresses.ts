import { Cursor } from "../../../events/journal/cursor.ts";
import type { Entry } from "../../../events/journal/entry.ts";
import { Field, HAS, Name } from "../../../events/journal/field.ts";
import type { Names } from "../../../events/journal/names.ts";
import { Page, writeDecimal } from "../../../events/page.ts";
import { Unusual, uint64 } from "./objects.ts";
import { fieldOf } from "./values.ts";

/** Offsets in an entry's object. */
export const ENTRY = { number: 16, time: 24, monotonic: 32, boot: 40, checksum: 56, items: 64 };

const PAGE_BYTES = 32 * 1024;
const MAX_ADDRESS_BYTES = 256;
const HEX_DIGITS = Buffer.from("0123456789abcdef");
const [TIME_KEY, CHECKSUM_KEY] = [Buffer.from(";t="), Buffer.from(";x=")];

interface Boot {
  words: number[];
  /** Its part of a cursor. */
  text: Buffer;
  field: Field;
}

/** Spells the four fields with which journalctl starts an entry. */
export class Addresses {
  readonly #cursor = new Name("__CURSOR");
  readonly #time = new Name("__REALTIME_TIMESTAMP");
  readonly #monotonic = new Name("__MONOTONIC_TIMESTAMP");
  readonly #opening: Buffer;
  #boot: Boot | undefined;
  #page = Page.of("");
  #at = 0;

  constructor(
    private readonly sequence: string,
    private readonly names: Names,
  ) {
    this.#opening = Buffer.from(`s=${sequence};i=`);
  }

  /** For the entry whose object is at `start`. */
  addTo(entry: Entry, view: DataView, start: number): void {
    if (this.#at + MAX_ADDRESS_BYTES > this.#page.bytes.length) {
      this.#page = new Page(Buffer.allocUnsafe(PAGE_BYTES));
      this.#at = 0;
    }
    const boot = this.#bootAt(view, start + ENTRY.boot);
    const from = this.#at;
    this.#hex(this.#opening, view, start + ENTRY.number);
    this.#hex(boot.text, view, start + ENTRY.monotonic);
    this.#hex(TIME_KEY, view, start + ENTRY.time);
    this.#hex(CHECKSUM_KEY, view, start + ENTRY.checksum);
    const cursor = new Field(this.#cursor, this.#page, from, this.#at, HAS.nonDigit);
    const time = uint64(view, start + ENTRY.time);
    const checksum = {
      high: view.getInt32(start + ENTRY.checksum + 4, true),
      low: view.getInt32(start + ENTRY.checksum, true),
    };
    entry.cursor = new Cursor(cursor, this.sequence, uint64(view, start + ENTRY.number), time, checksum);
    entry.add(cursor);
    entry.add(this.#decimal(this.#time, time, 1));
    entry.add(this.#decimal(this.#monotonic, uint64(view, start + ENTRY.monotonic), 0));
    entry.add(boot.field);
  }

  #bootAt(view: DataView, at: number): Boot {
    let same = 0;
    while (same < 4 && this.#boot?.words[same] === view.getInt32(at + same * 4)) same++;
    return this.#boot && same === 4 ? this.#boot : this.#learnBoot(view, at);
  }

  #learnBoot(view: DataView, at: number): Boot {
    const words = [0, 4, 8, 12].map((offset) => view.getInt32(at + offset));
    if (words.every((word) => word === 0)) throw new Unusual("an entry without a boot");
    const id = Buffer.from(view.buffer, view.byteOffset + at, 16).toHex();
    const line = Page.of(`_BOOT_ID=${id}`);
    const field = fieldOf(this.names, line, 0, line.bytes.length);
    field.isShared = true;
    this.#boot = { words, text: Buffer.from(`;b=${id};m=`), field };
    return this.#boot;
  }

  /** A key, and the 64 bits at `from` without leading zeros. */
  #hex(key: Buffer, view: DataView, from: number): void {
    const { bytes } = this.#page;
    const low = view.getInt32(from, true);
    const high = view.getInt32(from + 4, true);
    bytes.set(key, this.#at);
    let at = this.#at + key.length;
    const bits = high === 0 ? 32 - Math.clz32(low | 1) : 64 - Math.clz32(high);
    for (let shift = (bits - 1) & ~3; shift >= 0; shift -= 4) {
      bytes[at++] = HEX_DIGITS[((shift < 32 ? low : high) >>> shift) & 15] as number;
    }
    this.#at = at;
  }

  #decimal(name: Name, micros: number, least: number): Field {
    if (micros < least || micros > Number.MAX_SAFE_INTEGER) throw new Unusual("an entry with an impossible time");
    const start = this.#at;
    this.#at = writeDecimal(this.#page.bytes, start, micros);
    return new Field(name, this.#page, start, this.#at, 0);
  }
}
