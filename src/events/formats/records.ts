import { isUtf8 } from "node:buffer";
import { decode } from "./decode.ts";
import type { Layout } from "./detect.ts";
import { PARSE_ERROR, type ParseContext, type Parsed, UNFINISHED } from "./format.ts";
import { FORMATS, RECOGNISABLE } from "./formats.ts";
import { joinLines, splitLines } from "./lines.ts";
import { endOfRun, isBlank, parsePlain } from "./text.ts";
import type { Clock } from "./time.ts";

/** Whether a line is the first of a record; or false, for a record a line. By default the format decides. */
export type Multiline = ((line: string) => boolean) | false | undefined;

export interface LogRecord extends Parsed {
  original: string;
}

const SURELY_SYSLOG = /^<\d{1,3}>|^[A-Z][a-z]{2} +\d\d? [\d:]{8} \S+ \S+: |^\S{19,35} \S+ [\w./-]+\[\d+\]: /;

/** Western words seldom have three such letters in a row, and no control characters. Other scripts, misread, do. */
const MISREAD = /[\x80-\x9f]|[\xa0-\xff]\P{ASCII}{2}|\P{ASCII}{2}[\xa0-\xff]/u;

const asBytes = (line: string) => Buffer.from(line).toString("latin1");

/** Cuts lines into records and reads them. It keeps nothing between calls but the clock's `previous`. */
export class RecordReader {
  /** Whether only the next line can show that a record is over. */
  readonly open: boolean;
  readonly #layout: Layout;
  readonly #context: ParseContext;
  readonly #multiline: Multiline;
  /** Whether some of the lines were taken for Windows-1252. */
  #guessed = false;

  constructor(layout: Layout, clock: Clock, multiline?: Multiline) {
    this.#layout = layout;
    this.#context = { clock, table: layout.table };
    this.#multiline = multiline;
    this.open = multiline === undefined ? FORMATS[layout.format].open === true : multiline !== false;
  }

  lines(bytes: Buffer): string[] {
    const { format, encoding, newline } = this.#layout;
    if (!FORMATS[format].binary) {
      this.#guessed = encoding === "utf-8" && !isUtf8(bytes);
      return splitLines(decode(bytes, encoding), newline);
    }
    // An export that an editor has saved can no longer hold binary values.
    if (encoding !== "utf-8" || newline !== "\n") return splitLines(decode(bytes, encoding), newline).map(asBytes);
    const lines = bytes.toString("latin1").split("\n");
    if (lines.at(-1) === "") lines.pop();
    return lines;
  }

  join(lines: readonly string[], start: number, end: number): string {
    return FORMATS[this.#layout.format].binary ? lines.slice(start, end).join("\n") : joinLines(lines, start, end);
  }

  /** The index after the last line of the record that starts at `lines[start]`, or `UNFINISHED`. */
  end(lines: readonly string[], start: number): number {
    const starts = this.#multiline;
    if (isBlank(lines[start] as string)) return start + 1;
    if (starts) return endOfRun(lines, start, (line) => !starts(line));
    const format = FORMATS[this.#layout.format];
    return format.end && (this.open || !format.open) ? format.end(lines, start, this.#context) : start + 1;
  }

  /** The records in some text: one, but none in a blank line or a header, and several in a JSON array. */
  read(original: string): LogRecord[] {
    if (isBlank(original)) return [];
    const { format, detected, table } = this.#layout;
    const text = table || FORMATS[format].binary ? original : original.trimEnd();
    const parsed =
      (format === "text" && detected ? this.#recognise(text) : undefined) ??
      FORMATS[format].parse(text, this.#context) ??
      (detected ? this.#recognise(text) : undefined) ??
      this.#asText(text);
    const records = Array.isArray(parsed) ? parsed : [parsed];
    for (const record of records) {
      record.original ??= original;
      if (this.#guessed && MISREAD.test(record.original)) {
        record.fields[PARSE_ERROR] = "not UTF-8, and unlikely to be Windows-1252, as which it was read; set encoding";
      }
      this.#context.clock.previous = record.time ?? this.#context.clock.previous;
    }
    return records as LogRecord[];
  }

  /** Where a record that will never be finished ends. A stray quote must not swallow the rows below it. */
  forcedEnd(lines: readonly string[], start: number): number {
    return this.#layout.table ? start + 1 : lines.length;
  }

  *readAll(lines: readonly string[]): Generator<LogRecord> {
    for (let at = this.#layout.table?.above ?? 0; at < lines.length; ) {
      const found = this.end(lines, at);
      const end = found === UNFINISHED ? this.forcedEnd(lines, at) : found;
      yield* this.read(this.join(lines, at, end));
      at = end;
    }
  }

  #recognise(text: string): Parsed | Parsed[] | undefined {
    const { format } = this.#layout;
    for (const name of RECOGNISABLE) {
      // Among plain text, a time and two words with a colon prove nothing.
      if (name === format || (name === "syslog" && format === "text" && !SURELY_SYSLOG.test(text))) continue;
      const parsed = FORMATS[name].parse(text, this.#context);
      if (Array.isArray(parsed) ? parsed.length > 0 : parsed) return parsed;
    }
    return undefined;
  }

  #asText(text: string): Parsed {
    const parsed = parsePlain(text, this.#context);
    parsed.fields[PARSE_ERROR] = `not valid ${this.#layout.format}`;
    return parsed;
  }
}
