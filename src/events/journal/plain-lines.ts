import { NEWLINE } from "../documents.ts";
import { Page } from "../page.ts";
import { Field, type Name } from "./field.ts";
import { Names, NOT_PLAIN, TRAITS } from "./names.ts";

/** Fields whose values hardly repeat. */
const UNIQUE = new Set(["__CURSOR", "__REALTIME_TIMESTAMP", "__MONOTONIC_TIMESTAMP", "__SEQNUM", "MESSAGE"]);
/** Bounds on what is remembered. All is forgotten now and then, to make room for the values that are common by then. */
const KEEP = { valueBytes: 512, valuesPerName: 96, names: 1024, lines: 4096, forLines: 1_000_000 };

/** Bytes that have been seen before: `NAME=` alone, or a whole line with its field. */
class Known {
  readonly bytes: Buffer;
  readonly #words: number[] = [];
  /** For a line: its field, and its `NAME=`. */
  field: Field | undefined;
  opening: Known | undefined;
  /** What came next the last time, and so probably does again. */
  next: Known | undefined;
  /** For a name: how many more of its lines may be remembered, and how many in a row have not been known. */
  room = 0;
  misses = 0;

  constructor(
    readonly name: Name,
    bytes: Buffer,
  ) {
    this.bytes = Buffer.from(bytes);
    for (let at = 0; at + 4 <= bytes.length; at += 4) this.#words.push(bytes.readInt32LE(at));
  }

  isAt({ bytes: chunk, view }: Page, start: number): boolean {
    const { bytes } = this;
    const words = this.#words;
    const length = bytes.length;
    if (start + length > chunk.length) return false;
    for (let at = words.length * 4; at < length; at++) if (chunk[start + at] !== bytes[at]) return false;
    for (let word = 0; word < words.length; word++) {
      if (view.getInt32(start + word * 4, true) !== words[word]) return false;
    }
    return true;
  }
}

/**
 * Reads `NAME=value` lines of printable ASCII, which nearly all are, without making strings. Most lines repeat, and in
 * the same order: they share one `Field`, so that what follows can do its work once per distinct value.
 */
export class PlainLines {
  /** Where the line that was read last ends, after its line break. */
  end = 0;
  readonly #names = new Names();
  readonly #openings = new Map<Name, Known>();
  /** By hash. */
  readonly #lines = new Map<number, Known>();
  #last: Known | undefined;
  #linesRead = 0;

  /** Undefined if there is anything else at `start`, or only part of a line. */
  read(page: Page, start: number): Field | undefined {
    if (++this.#linesRead === KEEP.forLines) this.#forget();
    const expected = this.#last?.next;
    if (!expected?.isAt(page, start)) {
      const name = expected?.opening?.isAt(page, start) ? expected.opening : this.#readName(page.bytes, start);
      return name && this.#readValue(name, page, start);
    }
    if (!expected.field) return this.#readValue(expected, page, start);
    this.#last = expected;
    this.end = start + expected.bytes.length;
    return expected.field;
  }

  #readName(chunk: Buffer, start: number): Known | undefined {
    const name = this.#names.at(chunk, start, chunk.length);
    return name && (this.#openings.get(name) ?? this.#learnName(name));
  }

  #learnName(name: Name): Known {
    const opening = new Known(name, Buffer.from(`${name.text}=`));
    if (this.#openings.size === KEEP.names) this.#forget();
    if (!UNIQUE.has(name.text)) opening.room = KEEP.valuesPerName;
    else opening.misses = Infinity;
    this.#openings.set(name, opening);
    return opening;
  }

  #readValue(name: Known, page: Page, lineStart: number): Field | undefined {
    const chunk = page.bytes;
    const start = lineStart + name.bytes.length;
    const length = chunk.length;
    let traits = 0;
    let end = start;
    for (; end < length; end++) {
      const its = TRAITS[chunk[end] as number] as number;
      if (its & NOT_PLAIN) break;
      traits |= its;
    }
    if (end === length || chunk[end] !== NEWLINE) return undefined;
    this.end = end + 1;
    const mayRepeat = name.misses < 4 * KEEP.valuesPerName && end - start <= KEEP.valueBytes;
    const known = (mayRepeat && this.#share(name, page, lineStart, traits)) || name;
    if (this.#last) this.#last.next = known;
    this.#last = known;
    return known.field ?? new Field(name.name, page, start, end, traits);
  }

  #share(name: Known, page: Page, start: number, traits: number): Known | undefined {
    const { bytes: chunk, view } = page;
    let hash = 0;
    let at = start;
    for (const last = this.end - 4; at <= last; at += 4) hash = (Math.imul(hash, 31) + view.getInt32(at, true)) | 0;
    for (; at < this.end; at++) hash = (Math.imul(hash, 31) + (chunk[at] as number)) | 0;
    const known = this.#lines.get(hash);
    if (known?.isAt(page, start)) {
      name.misses = 0;
      return known;
    }
    name.misses++;
    if (known || name.room === 0 || this.#lines.size === KEEP.lines) return undefined;
    const line = new Known(name.name, chunk.subarray(start, this.end));
    line.field = new Field(name.name, new Page(line.bytes), name.bytes.length, line.bytes.length - 1, traits);
    line.field.isShared = true;
    line.opening = name;
    name.room--;
    this.#lines.set(hash, line);
    return line;
  }

  #forget(): void {
    this.#openings.clear();
    this.#lines.clear();
    this.#last = undefined;
    this.#linesRead = 0;
  }
}
