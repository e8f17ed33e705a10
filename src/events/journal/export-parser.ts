import { NEWLINE } from "../documents.ts";
import { Page } from "../page.ts";
import { Common, Entry } from "./entry.ts";
import { Field, fieldValue, Name, SLOT } from "./field.ts";
import { MAX_NAME_LENGTH } from "./names.ts";
import { PlainLines } from "./plain-lines.ts";

export const ENTRY_LIMITS = {
  /** A longer value is cut. */
  fieldBytes: 1.5 * 2 ** 20,
  /** Once an entry's values add up to this, each further one is cut at `spareBytes`. */
  entryBytes: 4 * 2 ** 20,
  spareBytes: 1024,
  /** journald takes 1,024 and adds its own. */
  fields: 2048,
};

/** JSON spells out each byte of a binary value, so it counts this many times towards `entryBytes`. */
const BINARY_WEIGHT = 3;
const MAX_HEAD_BYTES = 2048;

/** A value that is binary, long or not ASCII. */
interface OpenValue {
  name: Name;
  kept: Buffer[];
  limit: number;
  size: number;
  /** The size that a binary value announced. A text value ends with its line. */
  binarySize: number | undefined;
}

/** Reads journalctl's export format in chunks that may end anywhere, in bounded memory. */
export class ExportParser {
  readonly #limits: typeof ENTRY_LIMITS;
  readonly #lines = new PlainLines();
  readonly #common = new Common();

  #done: Entry[] = [];
  #entry = new Entry(this.#common);
  #entryBytes = 0;
  /** Of the current chunk, and of the current line, in the input. */
  #chunkOffset = 0;
  #lineOffset = 0;
  /** The start of a short line, which is read when the rest has come. */
  #head: Buffer | undefined;
  #open: OpenValue | undefined;
  #skipsLine = false;

  constructor(limits = ENTRY_LIMITS) {
    this.#limits = limits;
  }

  /** Gives the entries that end in this chunk. They refer to its bytes, which must stay as they are. */
  push(input: Buffer): Entry[] {
    let at = 0;
    while (this.#head && at < input.length) {
      // Copies only the line that was split.
      const end = input.indexOf(NEWLINE, at) + 1 || input.length;
      this.#read(Buffer.concat([this.#head, input.subarray(at, end)]));
      at = end;
    }
    if (at < input.length) this.#read(input.subarray(at));
    return this.#takeDone();
  }

  /** Whether the input so far stops within a line or a value. */
  get isMidField(): boolean {
    return this.#head !== undefined || this.#open !== undefined;
  }

  /** At the end of the input: gives a last entry that lacks its blank line. */
  end(): Entry[] {
    if (this.#head?.includes("=") && !this.#head.includes(NEWLINE)) {
      this.#read(Buffer.concat([this.#head, Buffer.of(NEWLINE)]));
      this.#chunkOffset--;
    }
    if (this.#head || this.#open?.binarySize !== undefined) this.#entry.damaged = true;
    if (this.#open) this.#closeValue(this.#open);
    this.#closeEntry(this.#chunkOffset + (this.#head?.length ?? 0));
    this.#head = undefined;
    return this.#takeDone();
  }

  #takeDone(): Entry[] {
    const done = this.#done;
    this.#done = [];
    return done;
  }

  #read(chunk: Buffer): void {
    const page = new Page(chunk);
    this.#head = undefined;
    let at = 0;
    while (at < chunk.length && !this.#head) {
      if (this.#open) at = this.#continueValue(this.#open, chunk, at);
      else if (this.#skipsLine) at = this.#skipLine(chunk, at);
      else at = this.#readLines(page, at);
    }
    this.#chunkOffset += at;
  }

  /** Reads whole lines of printable ASCII, up to the first that is anything else. */
  #readLines(page: Page, from: number): number {
    const chunk = page.bytes;
    let at = from;
    while (at < chunk.length) {
      if (chunk[at] === NEWLINE) {
        this.#closeEntry(this.#chunkOffset + ++at);
        continue;
      }
      this.#lineOffset = this.#chunkOffset + at;
      const field = this.#lines.read(page, at);
      const size = field ? field.end - field.start : 0;
      if (!field || (size > this.#limits.spareBytes && size > this.#valueLimit())) return this.#openValue(chunk, at);
      this.#add(field, size);
      at = this.#lines.end;
    }
    return at;
  }

  #valueLimit(): number {
    const { fieldBytes, entryBytes, spareBytes } = this.#limits;
    return Math.min(fieldBytes, Math.max(entryBytes - this.#entryBytes, spareBytes));
  }

  /** Starts on `NAME=text`, or on `NAME`, a line break, eight bytes of size and as many of value. */
  #openValue(chunk: Buffer, start: number): number {
    if (chunk.length - start < MAX_HEAD_BYTES && !chunk.includes(NEWLINE, start)) return this.#keepHead(chunk, start);
    const head = chunk.toString("latin1", start, start + MAX_NAME_LENGTH + 1);
    const length = head.search(/[=\n]/);
    const name = /^[A-Z_\d]+[=\n]/.test(head) ? new Name(head.slice(0, length)) : undefined;
    const binary = head[length] === "\n";
    const valueStart = start + length + (binary ? 9 : 1);
    if (name && valueStart > chunk.length) return this.#keepHead(chunk, start);
    // No value has 4 GiB: the size is something else, such as the next line.
    if (!name || (binary && chunk.readUInt32LE(valueStart - 4) !== 0)) {
      // Between entries journalctl prints notes such as `-- No entries --`.
      this.#entry.damaged ||= this.#entry.size > 0;
      this.#skipsLine = true;
      return start;
    }
    const binarySize = binary ? chunk.readUInt32LE(valueStart - 8) : undefined;
    this.#open = { name, kept: [], limit: this.#valueLimit(), size: 0, binarySize };
    return valueStart;
  }

  #keepHead(chunk: Buffer, start: number): number {
    this.#head = Buffer.from(chunk.subarray(start));
    return start;
  }

  #continueValue(open: OpenValue, chunk: Buffer, start: number): number {
    const found = open.binarySize === undefined ? chunk.indexOf(NEWLINE, start) : start + open.binarySize - open.size;
    const end = found < 0 ? chunk.length : Math.min(found, chunk.length);
    // One byte past the limit shows whether the cut falls within a character.
    const room = open.limit + 1 - open.size;
    if (room > 0) open.kept.push(Buffer.from(chunk.subarray(start, Math.min(end, start + room))));
    open.size += end - start;
    if (end === chunk.length) return end;
    this.#closeValue(open);
    this.#entry.damaged ||= chunk[end] !== NEWLINE;
    this.#skipsLine = true;
    return end;
  }

  #closeValue({ name, kept, limit, size }: OpenValue): void {
    let bytes = Buffer.concat(kept);
    if (size > limit) {
      let end = limit;
      while (end > Math.max(limit - 3, 0) && ((bytes[end] as number) & 0xc0) === 0x80) end--;
      bytes = Buffer.concat([bytes.subarray(0, end), Buffer.from(`…[cut from ${size} bytes]`)]);
    }
    this.#open = undefined;
    const value = fieldValue(bytes);
    this.#add(Field.of(name, value), Math.min(size, limit) * (typeof value === "string" ? 1 : BINARY_WEIGHT));
    this.#entry.cut ||= size > limit;
  }

  #skipLine(chunk: Buffer, start: number): number {
    const end = chunk.indexOf(NEWLINE, start);
    this.#skipsLine = end < 0;
    return end < 0 ? chunk.length : end + 1;
  }

  #add(field: Field, size: number): void {
    // When journalctl cannot read the rest of an entry, it starts the next one without the blank line.
    if (field.key.slot === SLOT.__CURSOR && this.#entry.field(SLOT.__CURSOR)) {
      this.#entry.damaged = true;
      this.#closeEntry(this.#lineOffset);
    }
    if (this.#entry.size < this.#limits.fields) this.#entry.add(field);
    else this.#entry.cut = true;
    this.#entryBytes += size;
  }

  #closeEntry(end: number): void {
    if (this.#entry.size === 0) return;
    this.#entry.end = end;
    this.#done.push(this.#entry);
    this.#entry = new Entry(this.#common);
    this.#entryBytes = 0;
  }
}
