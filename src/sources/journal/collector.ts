import { NEWLINE } from "../../events/documents.ts";
import { createEntryEncoder } from "../../events/journal/entry-encoder.ts";
import type { Entry } from "../../events/journal/field.ts";
import { gapEvent } from "../../events/notices.ts";
import type { Batch, Position, SourceContext } from "../source.ts";
import { type Cursor, cursorOf } from "./cursor.ts";
import { announcedGap } from "./drops.ts";
import { createFilter, type Filter } from "./filter.ts";
import { createOwnLogTest } from "./own-log.ts";
import type { JournalParams } from "./params.ts";
import { PartialLines } from "./partial-lines.ts";
import { decodePlace, encodePlace } from "./position.ts";
import { type JournalGap, Trail } from "./trail.ts";

const DEFAULT_NAME = "journalctl";
const BUFFER_BYTES = 512 * 1024;

/** Turns the entries that have been read into batches, each with the position that follows it. */
export class Collector {
  readonly trail: Trail;
  readonly lines: PartialLines;
  readonly #source: string;
  readonly #filter: Filter;
  readonly #isOwn: (entry: Entry) => boolean;
  readonly #encode: (entry: Entry, sequence: number) => string;
  #position: Position;

  /** Batches are slices of this, one after the other. What has been handed out is never written again. */
  #buffer = Buffer.alloc(0);
  #start = 0;
  #end = 0;
  #counts = { documents: 0, filtered: 0, gaps: 0 };
  #newest = 0;
  #current: { entry: Entry; at: Cursor } | undefined;

  constructor(
    from: Position,
    params: JournalParams,
    private readonly context: SourceContext,
  ) {
    const place = decodePlace(from);
    this.#source = params.name ?? DEFAULT_NAME;
    this.#filter = createFilter(params);
    this.#isOwn = createOwnLogTest({ mayBeForeign: params.directory !== undefined });
    this.#encode = createEntryEncoder(context.encoder, this.#source);
    this.trail = new Trail(place, (gap) => this.#addGap(gap));
    this.lines = new PartialLines(place.lines, (entry) => this.#addEvent(entry));
    this.#position = this.#encodePosition();
  }

  add(entry: Entry, at: Cursor): void {
    const gap = announcedGap(entry, this.#filter);
    if (gap) this.#addGap(gap, at.number);
    this.#current = { entry, at };
    if (this.#isOwn(entry) || !this.#filter.accepts(entry)) this.#counts.filtered++;
    else this.lines.add(entry, at.time);
  }

  /** A batch, if anything has changed since the last. */
  *take(): Generator<Batch> {
    const position = this.#encodePosition();
    const { documents: count, filtered, gaps } = this.#counts;
    if (count === 0 && position === this.#position) return;
    const bytes = this.#buffer.subarray(this.#start, this.#end);
    const newest = this.#newest > 0 ? Math.floor(this.#newest / 1000) : undefined;
    this.#position = position;
    this.#start = this.#end;
    this.#counts = { documents: 0, filtered: 0, gaps: 0 };
    this.#newest = 0;
    yield { documents: { bytes, count }, position, filtered, gaps, newest };
  }

  #encodePosition(): Position {
    return encodePlace({ ...this.trail.place, lines: this.lines.saved });
  }

  #addEvent(entry: Entry): void {
    const at = entry === this.#current?.entry ? this.#current.at : cursorOf(entry);
    this.#newest = Math.max(this.#newest, at?.time ?? 0);
    this.#write(this.#encode(entry, at?.number ?? 0));
  }

  #addGap(gap: JournalGap, sequence = 0): void {
    this.context.log.warn({ cause: gap.cause }, gap.message);
    this.#counts.gaps++;
    this.#write(this.context.encoder.encode({ ...gapEvent({ ...gap, source: this.#source }), sequence }));
  }

  #write(document: string): void {
    if (this.#end + document.length * 3 >= this.#buffer.length) this.#makeRoom(Buffer.byteLength(document) + 1);
    this.#end += this.#buffer.write(document, this.#end);
    this.#buffer[this.#end++] = NEWLINE;
    this.#counts.documents++;
  }

  #makeRoom(bytes: number): void {
    if (this.#end + bytes <= this.#buffer.length) return;
    const pending = this.#buffer.subarray(this.#start, this.#end);
    this.#buffer = Buffer.allocUnsafe(Math.max(BUFFER_BYTES, pending.length * 2 + bytes));
    this.#start = 0;
    this.#end = pending.copy(this.#buffer);
  }
}
