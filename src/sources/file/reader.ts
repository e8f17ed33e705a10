import { type Event, nanosFromMillis } from "../../events/event.ts";
import type { Layout } from "../../events/formats/detect.ts";
import { PARSE_ERROR, UNFINISHED } from "../../events/formats/format.ts";
import { type FormatName, recordEvent } from "../../events/formats/index.ts";
import { type LogRecord, type Multiline, RecordReader } from "../../events/formats/records.ts";
import type { Clock } from "../../events/formats/time.ts";
import { type Content, upTo } from "./content.ts";
import { type Anchor, type Cursor, compare, hash, markHead, tailLength } from "./cursor.ts";
import { LineEnds } from "./line-ends.ts";
import { readOpening } from "./opening.ts";

const CHUNK_BYTES = 128 * 1024;
/** Bounds a batch of very short lines. */
const LINES_A_STEP = 4096;
export const MAX_RECORD_BYTES = 1024 * 1024;
/** Keeps the sequence numbers of one line's pieces, or of its array's items, clear of those of other lines. */
const PART_STRIDE = 2 ** 32;
/** Fewer lines say too little about a file that is still being started. */
const LINES_TO_DETECT = 3;

/** `event.code` of a record that names no program. */
export const DEFAULT_CODE = "log";

export interface JsonPlace {
  source: string;
  path: string;
  sequence: number;
  lineNumber: number;
}

export interface ReadOptions extends Pick<Clock, "zone" | "dateOrder"> {
  format: FormatName | undefined;
  encoding: string | undefined;
  multiline: Multiline;
  /** The one source of all the files, if the task names one. */
  name: string | undefined;
  /** Whether another generation of the cursor's log counts from this sequence number. */
  isTaken(cursor: Cursor, sequence: number): boolean;
}

/**
 * What to expect of the writer. While it is `active`, the last record may get more lines. Once it is `paused` only an
 * unfinished one is held back, and when it is `done`, nothing.
 */
export type Writer = "active" | "paused" | "done";

export interface Step {
  content: Content;
  writer: Writer;
  /** Milliseconds: when the file was created, as far as that is known, and last changed. */
  created: number;
  mtime: number;
  take(event: Event): void;
  /** Takes a JSON line unparsed, if it can, and gives its time. */
  takeJson?(line: string, clock: Clock, place: JsonPlace): string | undefined;
}

export type Progress =
  /** Call again. */
  | { kind: "more" }
  /** The bytes before the offset are no longer those that were read. */
  | { kind: "changed" }
  | { kind: "end" }
  /** The end, but for a record that waits for its writer. `bytes` stand at `start`. */
  | { kind: "holding"; bytes: Buffer; start: number };

/** Reads a cursor's next records, and moves it past them. */
export class Reader {
  readonly #cursor: Cursor;
  readonly #options: ReadOptions;
  readonly #step: Step;

  constructor(cursor: Cursor, options: ReadOptions, step: Step) {
    this.#cursor = cursor;
    this.#options = options;
    this.#step = step;
  }

  async next(): Promise<Progress> {
    const cursor = this.#cursor;
    if (cursor.skipped && !(await this.#catchUp())) return { kind: "changed" };
    if (cursor.layout) return this.#advance(cursor.layout);

    const { content, writer } = this.#step;
    const opening = await readOpening(content, { ...this.#options, fileName: cursor.source }, writer === "done");
    if (!opening || (writer === "active" && opening.lines < LINES_TO_DETECT)) {
      const bytes = await content.read(0, CHUNK_BYTES);
      return writer === "done" || bytes.length === 0 ? { kind: "end" } : { kind: "holding", bytes, start: 0 };
    }
    // Until a record is behind it, the cursor has no marks to notice a new generation by: it must not keep the layout.
    const draft = { ...cursor, offset: opening.offset, layout: opening.layout };
    const head = await markHead(content, Infinity);
    const progress = await new Reader(draft, this.#options, this.#step).#advance(opening.layout);
    if (draft.offset > opening.offset) Object.assign(cursor, draft, { head });
    else cursor.sent = draft.sent;
    return progress;
  }

  async #advance(layout: Layout, size = CHUNK_BYTES): Promise<Progress> {
    const cursor = this.#cursor;
    const before = tailLength(cursor.offset);
    const start = cursor.offset - before;
    // In one read with the new bytes, the old ones prove that no truncation came in between.
    const window = await this.#step.content.read(start, before + size);
    if (cursor.tail !== undefined && hash(window.subarray(0, before)) !== cursor.tail) return { kind: "changed" };
    const bytes = window.subarray(before);
    const full = bytes.length === size;
    const { used, rest } = this.#consume(layout, bytes, full);
    if (used === 0 && full) return this.#advance(layout, MAX_RECORD_BYTES);
    cursor.offset += used;
    const tailStart = before + used - tailLength(cursor.offset);
    cursor.tail = hash(window.subarray(tailStart, before + used));
    if (full || rest === "ready") return { kind: "more" };
    return rest === "held"
      ? { kind: "holding", bytes: Buffer.from(window.subarray(tailStart)), start: start + tailStart }
      : { kind: "end" };
  }

  /** Takes the records in `bytes` that are complete. `full`: the content goes on behind them. */
  #consume(layout: Layout, bytes: Buffer, full: boolean): { used: number; rest?: "ready" | "held" } {
    const cursor = this.#cursor;
    const { zone, dateOrder, multiline } = this.#options;
    const clock = { zone, dateOrder, reference: this.#step.mtime, previous: cursor.previous };
    const records = new RecordReader(layout, clock, multiline);
    const ends = new LineEnds(layout);
    const writer = full ? "active" : this.#step.writer;
    const atLimit = bytes.length === MAX_RECORD_BYTES;
    const complete = ends.last(bytes);
    if (complete === 0 && atLimit) {
      const used = ends.pieceEnd(bytes);
      this.#takePiece(records.lines(bytes.subarray(0, used)).join(""));
      return { used };
    }

    const region = writer === "done" ? bytes : bytes.subarray(0, complete);
    const lines = records.lines(region);
    cursor.origin ??=
      lines.length > 0 ? this.#originOf(new RecordReader(layout, { ...clock }, multiline), lines) : undefined;
    const firstLine = cursor.line;
    let at = Math.min(Math.max((layout.table?.above ?? 0) - firstLine, 0), lines.length);
    while (at < lines.length && at < LINES_A_STEP) {
      const found = cursor.piece ? at + 1 : records.end(lines, at);
      const waits =
        found === UNFINISHED ? writer !== "done" : found === lines.length && records.open && writer === "active";
      if (waits && !(atLimit && at === 0)) break;
      const end = found === UNFINISHED ? records.forcedEnd(lines, at) : found;
      const text = records.join(lines, at, end);
      cursor.line = firstLine + at;
      if (end === lines.length && !full && (found === UNFINISHED || region.length > complete)) {
        this.#takeUnfinished(records, text);
        break;
      }
      if (!(layout.format === "json" && this.#takeJson(text, clock))) this.#take(records, text);
      at = end;
    }
    cursor.line = firstLine + at;
    const used = ends.back(region, lines.length - at);
    if (at >= LINES_A_STEP && at < lines.length) return { used, rest: "ready" };
    return { used, rest: used < bytes.length && writer !== "done" ? "held" : undefined };
  }

  /** The cursor stays before it: if the writer completes the record after all, it is sent again, whole. */
  #takeUnfinished(records: RecordReader, text: string): void {
    new Reader({ ...this.#cursor }, this.#options, this.#step).#take(records, text);
    this.#cursor.sent = hash(text);
  }

  #takeJson(text: string, clock: Clock): boolean {
    const { source, path, line, firstTimed, sent, piece } = this.#cursor;
    if (!firstTimed || sent !== undefined || piece) return false;
    const sequence = firstTimed[0] + line - firstTimed[1];
    const time = this.#step.takeJson?.(text, clock, {
      source: this.#options.name ?? source,
      path,
      sequence,
      lineNumber: line + 1,
    });
    if (time) this.#cursor.previous = clock.previous = time;
    return time !== undefined;
  }

  #take(records: RecordReader, text: string): void {
    const cursor = this.#cursor;
    const known = cursor.sent !== undefined && cursor.sent === hash(text);
    cursor.sent = undefined;
    if (cursor.piece) {
      if (!known) this.#takePiece(text);
      cursor.piece = undefined;
      return;
    }
    let part = 0;
    for (const record of records.read(text)) {
      const event = this.#eventOf(record, part++);
      if (!known) this.#step.take(event);
    }
  }

  #takePiece(piece: string): void {
    const cursor = this.#cursor;
    cursor.piece = (cursor.piece ?? 0) + 1;
    if (piece === "") return;
    const fields = {
      [PARSE_ERROR]: "the line is longer than 1 MiB, and was sent in pieces",
      "bridge.piece": cursor.piece,
    };
    const record = { time: undefined, program: undefined, message: piece, original: piece, fields };
    this.#step.take(this.#eventOf(record, cursor.piece));
  }

  /**
   * Sequence numbers count lines from an anchor that is drawn from the content, so they are the same wherever and
   * whenever it is read. Files often start with the same banner, but seldom with the same timed record.
   */
  #eventOf(record: LogRecord, part: number): Event {
    const cursor = this.#cursor;
    cursor.previous = record.time ?? cursor.previous;
    cursor.origin ??= nanosFromMillis(this.#step.created);
    const time = cursor.previous ?? cursor.origin;
    const kind = cursor.previous ? "firstTimed" : "first";
    cursor[kind] ??= this.#anchorOf(`${time} ${record.original}`);
    const [sequence, line] = cursor[kind];
    record.fields["log.file.path"] = cursor.path;
    record.fields["bridge.line"] = cursor.line + 1;
    return recordEvent(record, {
      source: this.#options.name ?? cursor.source,
      sequence: sequence + cursor.line - line + part * PART_STRIDE,
      time,
      code: DEFAULT_CODE,
    });
  }

  #anchorOf(content: string): Anchor {
    const { name, isTaken } = this.#options;
    let sequence = hash(name === undefined ? content : `${this.#cursor.source} ${content}`);
    while (isTaken(this.#cursor, sequence)) sequence = hash(`${sequence}`);
    return [sequence, this.#cursor.line];
  }

  /** The first time near the start, which outlasts compression and copying, unlike the file's own. */
  #originOf(records: RecordReader, lines: readonly string[]): string | undefined {
    for (const { time } of records.readAll(lines.slice(0, 100))) if (time) return time;
    return undefined;
  }

  /** Learns what a cursor that was placed at a file's end would know had it read up to there. */
  async #catchUp(): Promise<boolean> {
    const cursor = this.#cursor;
    const goal = cursor.offset;
    const content = upTo(this.#step.content, goal);
    if (cursor.tail !== undefined && (await compare(cursor, content)) !== "same") return false;
    const draft: Cursor = { ...cursor, skipped: undefined, offset: 0, head: undefined, tail: undefined };
    const reader = new Reader(draft, this.#options, {
      ...this.#step,
      content,
      writer: "paused",
      take() {},
      takeJson: undefined,
    });
    for (let progress = await reader.next(); progress.kind !== "end" && progress.kind !== "holding"; ) {
      if (progress.kind === "changed") return false;
      await this.#countLines(draft, goal - CHUNK_BYTES);
      progress = await reader.next();
    }
    Object.assign(cursor, draft);
    return true;
  }

  /** Moves a cursor over whole lines towards `goal` without parsing them. */
  async #countLines(draft: Cursor, goal: number): Promise<void> {
    const content = upTo(this.#step.content, goal);
    const ends = draft.layout && new LineEnds(draft.layout);
    while (ends && !draft.piece) {
      const bytes = await content.read(draft.offset, MAX_RECORD_BYTES);
      const end = ends.last(bytes);
      if (end === 0) return;
      draft.line += ends.count(bytes);
      draft.offset += end;
      draft.tail = undefined;
      await new Promise(setImmediate);
    }
  }
}
