import type { Layout } from "./detect.ts";
import { PARSE_ERROR, type ParseContext, type Parsed, UNFINISHED } from "./format.ts";
import { FORMATS, RECOGNISABLE } from "./formats.ts";
import { endOfRun, isBlank, parsePlain } from "./text.ts";
import type { Clock } from "./time.ts";

/** Whether a line is the first of a record; or false, for a record a line. By default the format decides. */
export type Multiline = ((line: string) => boolean) | false | undefined;

export interface LogRecord extends Parsed {
  original: string;
}

/** Cuts lines into records and reads them. It keeps nothing between calls but the clock's `previous`. */
export class RecordReader {
  /** Whether only the next line can show that a record is over. */
  readonly open: boolean;
  readonly #layout: Layout;
  readonly #context: ParseContext;
  readonly #multiline: Multiline;

  constructor(layout: Layout, clock: Clock, multiline?: Multiline) {
    this.#layout = layout;
    this.#context = { clock, table: layout.table };
    this.#multiline = multiline;
    this.open = multiline === undefined ? FORMATS[layout.format].open === true : multiline !== false;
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
  read(text: string): LogRecord[] {
    if (isBlank(text)) return [];
    const parsed = FORMATS[this.#layout.format].parse(text, this.#context) ?? this.#readStray(text);
    const records = Array.isArray(parsed) ? parsed : [parsed];
    for (const record of records) {
      record.original ??= text;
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
      yield* this.read(joinLines(lines, at, end));
      at = end;
    }
  }

  #readStray(text: string): Parsed | Parsed[] {
    const { format, detected } = this.#layout;
    for (const name of detected ? RECOGNISABLE : []) {
      const parsed = name === format ? undefined : FORMATS[name].parse(text, this.#context);
      if (parsed) return parsed;
    }
    const parsed = parsePlain(text, this.#context);
    parsed.fields[PARSE_ERROR] = `not valid ${format}`;
    return parsed;
  }
}

/** The text of a record, without the blank lines that follow it. */
export function joinLines(lines: readonly string[], start: number, end: number): string {
  let last = end - 1;
  while (last > start && isBlank(lines[last] as string)) last--;
  return last === start ? (lines[start] as string) : lines.slice(start, last + 1).join("\n");
}

/** Splits at LF or CRLF. A crash, or a truncation under a writer, leaves zeros before a line; joined files, a BOM. */
export function splitLines(text: string, newline = "\n"): string[] {
  const lines = text.split(newline);
  if (lines.at(-1) === "") lines.pop();
  const dirty = text.includes("\r") || text.includes("\0") || text.includes("\ufeff");
  return dirty ? lines.map((line) => line.replace(/^[\0\ufeff]+|\r{1,2}$/g, "")) : lines;
}

/** A lone CR ends lines only where there is no LF at all. */
export const newlineOf = (text: string): string => (/\r[^\r]/.test(text) && !text.includes("\n") ? "\r" : "\n");
