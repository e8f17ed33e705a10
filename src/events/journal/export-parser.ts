import { Entry, Field, fieldValue, SLOT, slotOf } from "./field.ts";

export const ENTRY_LIMITS = {
  /** A longer value is cut. */
  fieldBytes: 1.5 * 2 ** 20,
  /** Once an entry's values add up to this, each further one is cut at `spareBytes`. */
  entryBytes: 4 * 2 ** 20,
  spareBytes: 1024,
  /** journald takes 1,024 and adds its own. */
  fields: 2048,
};

const MAX_NAME_LENGTH = 256;
const NAME = /^[A-Z_\d]+$/;
const NOT_PLAIN = /[^ -~]/;

/** Fields whose values hardly repeat. */
const UNIQUE = new Set(["__CURSOR", "__REALTIME_TIMESTAMP", "__MONOTONIC_TIMESTAMP", "__SEQNUM", "MESSAGE"]);
const SHARED = { length: 512, valuesPerName: 128, values: 4096, forEntries: 8192 };

interface Name {
  text: string;
  slot: number;
  /** How many more of its values may be shared. */
  room: number;
}

/** A value that is binary, long or split between chunks. */
interface OpenValue {
  name: Name;
  kept: Buffer[];
  limit: number;
  size: number;
  /** The size that a binary value announced. A text value ends with its line. */
  binarySize: number | undefined;
}

/**
 * Reads journalctl's export format in chunks that may end anywhere, in bounded memory. Entries that have the same line
 * share one `Field`, so that what follows can do its work once per distinct value.
 */
export class ExportParser {
  readonly #limits: typeof ENTRY_LIMITS;
  readonly #names = new Map<string, Name>();
  readonly #shared = new Map<string, Field>();
  #entriesSinceReset = 0;

  #done: Entry[] = [];
  #entry = new Entry();
  #entryBytes = 0;
  /** Of the current chunk, and of the current line, in the input. */
  #chunkOffset = 0;
  #lineOffset = 0;
  /** The start of a line that does not yet tell what it is. */
  #head: Buffer | undefined;
  #open: OpenValue | undefined;
  #skipsLine = false;

  constructor(limits = ENTRY_LIMITS) {
    this.#limits = limits;
  }

  /** Gives the entries that end in this chunk. They keep no hold on its bytes. */
  push(input: Buffer): Entry[] {
    const chunk = this.#head ? Buffer.concat([this.#head, input]) : input;
    // One character a byte: offsets in the text are offsets in the chunk.
    const text = chunk.toString("latin1");
    this.#head = undefined;
    let at = 0;
    while (at < text.length && !this.#head) {
      if (this.#open) at = this.#continueValue(this.#open, chunk, at);
      else if (this.#skipsLine) at = this.#skipLine(text, at);
      else at = this.#readLines(chunk, text, at);
    }
    this.#chunkOffset += at;
    return this.#takeDone();
  }

  /** Whether the input so far stops within a line or a value. */
  get isMidField(): boolean {
    return this.#head !== undefined || this.#open !== undefined;
  }

  /** At the end of the input: gives a last entry that lacks its blank line. */
  end(): Entry[] {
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

  /** Reads whole lines of text, up to the first that is anything else. */
  #readLines(chunk: Buffer, text: string, from: number): number {
    let at = from;
    while (at < text.length) {
      const end = text.indexOf("\n", at);
      if (end === at) {
        this.#closeEntry(this.#chunkOffset + end + 1);
      } else {
        this.#lineOffset = this.#chunkOffset + at;
        const field = end < 0 ? undefined : this.#textField(chunk, text, at, end);
        if (!field) return this.#openValue(chunk, text, at);
        this.#add(field, end - at - field.name.length - 1);
      }
      at = end + 1;
    }
    return at;
  }

  #textField(chunk: Buffer, text: string, start: number, end: number): Field | undefined {
    if (end - start > this.#valueLimit()) return undefined;
    const line = text.slice(start, end);
    const shared = this.#shared.get(line);
    if (shared) return shared;
    const equals = line.indexOf("=");
    const name = equals > 0 ? this.#name(line.slice(0, equals)) : undefined;
    if (!name || NOT_PLAIN.test(line)) return undefined;
    if (name.room === 0 || line.length > SHARED.length || this.#shared.size === SHARED.values) {
      return new Field(name.text, line.slice(equals + 1), name.slot);
    }
    // A slice of `text` would keep all of it alive.
    const copy = chunk.toString("latin1", start, end);
    const field = new Field(name.text, copy.slice(equals + 1), name.slot);
    name.room--;
    this.#shared.set(copy, field);
    return field;
  }

  #name(spelling: string): Name | undefined {
    let name = this.#names.get(spelling);
    if (name || spelling.length > MAX_NAME_LENGTH || !NAME.test(spelling)) return name;
    const text = Buffer.from(spelling).toString();
    name = { text, slot: slotOf(text), room: UNIQUE.has(text) ? 0 : SHARED.valuesPerName };
    if (this.#names.size < SHARED.values) this.#names.set(text, name);
    return name;
  }

  #valueLimit(): number {
    const { fieldBytes, entryBytes, spareBytes } = this.#limits;
    return Math.min(fieldBytes, Math.max(entryBytes - this.#entryBytes, spareBytes));
  }

  /** Starts on `NAME=text`, or on `NAME`, a line break, eight bytes of size and as many of value. */
  #openValue(chunk: Buffer, text: string, start: number): number {
    const head = text.slice(start, start + MAX_NAME_LENGTH + 1);
    const length = head.search(/[=\n]/);
    const name = length > 0 ? this.#name(head.slice(0, length)) : undefined;
    const binary = head[length] === "\n";
    const valueStart = start + length + (binary ? 9 : 1);
    if (name ? valueStart > text.length : length < 0 && head.length <= MAX_NAME_LENGTH) {
      this.#head = Buffer.from(chunk.subarray(start));
      return start;
    }
    // No value has 4 GiB: the size is something else, such as the next line.
    if (!name || (binary && chunk.readUInt32LE(valueStart - 4) !== 0)) {
      // Between entries journalctl prints notes such as `-- No entries --`.
      this.#entry.damaged ||= this.#entry.fields.length > 0;
      this.#skipsLine = true;
      return start;
    }
    const binarySize = binary ? chunk.readUInt32LE(valueStart - 8) : undefined;
    this.#open = { name, kept: [], limit: this.#valueLimit(), size: 0, binarySize };
    return valueStart;
  }

  #continueValue(open: OpenValue, chunk: Buffer, start: number): number {
    const found = open.binarySize === undefined ? chunk.indexOf(10, start) : start + open.binarySize - open.size;
    const end = found < 0 ? chunk.length : Math.min(found, chunk.length);
    // One byte past the limit shows whether the cut falls within a character.
    const room = open.limit + 1 - open.size;
    if (room > 0) open.kept.push(Buffer.from(chunk.subarray(start, Math.min(end, start + room))));
    open.size += end - start;
    if (end === chunk.length) return end;
    this.#closeValue(open);
    this.#entry.damaged ||= chunk[end] !== 10;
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
    this.#add(new Field(name.text, fieldValue(bytes), name.slot), Math.min(size, limit));
    this.#entry.cut ||= size > limit;
  }

  #skipLine(text: string, start: number): number {
    const end = text.indexOf("\n", start);
    this.#skipsLine = end < 0;
    return end < 0 ? text.length : end + 1;
  }

  #add(field: Field, size: number): void {
    // When journalctl cannot read the rest of an entry, it starts the next one without the blank line.
    if (field.slot === SLOT.__CURSOR && this.#entry.field(SLOT.__CURSOR)) {
      this.#entry.damaged = true;
      this.#closeEntry(this.#lineOffset);
    }
    if (this.#entry.fields.length < this.#limits.fields) this.#entry.add(field);
    else this.#entry.cut = true;
    this.#entryBytes += size;
  }

  #closeEntry(end: number): void {
    if (this.#entry.fields.length === 0) return;
    this.#entry.end = end;
    this.#done.push(this.#entry);
    this.#entry = new Entry();
    this.#entryBytes = 0;
    if (++this.#entriesSinceReset < SHARED.forEntries) return;
    // Makes room for the values that are common now.
    this.#entriesSinceReset = 0;
    this.#shared.clear();
    this.#names.clear();
  }
}
