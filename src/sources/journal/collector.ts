import { DocumentBuffer } from "../../events/document-buffer.ts";
import { type Cursor, cursorOf } from "../../events/journal/cursor.ts";
import type { Entry } from "../../events/journal/entry.ts";
import { createEntryEncoder } from "../../events/journal/entry-encoder.ts";
import { gapEvent } from "../../events/notices.ts";
import type { Batch, Position, SourceContext } from "../source.ts";
import { announcedGap } from "./drops.ts";
import { createFilter, type Filter } from "./filter.ts";
import { createOwnLogTest } from "./own-log.ts";
import type { JournalParams } from "./params.ts";
import { PartialLines } from "./partial-lines.ts";
import { decodePlace, encodePlace } from "./position.ts";
import { type JournalGap, Trail } from "./trail.ts";

const DEFAULT_NAME = "journalctl";

/** Turns the entries that have been read into batches, each with the position that follows it. */
export class Collector {
  readonly trail: Trail;
  readonly lines: PartialLines;
  readonly #source: string;
  readonly #filter: Filter;
  readonly #isOwn: (entry: Entry) => boolean;
  readonly #encode: (entry: Entry, sequence: number) => void;
  #position: Position;

  readonly #documents = new DocumentBuffer();
  #filtered = 0;
  #gaps = 0;
  #newest = 0;

  constructor(
    from: Position,
    params: JournalParams,
    private readonly context: SourceContext,
  ) {
    const place = decodePlace(from);
    this.#source = params.name ?? DEFAULT_NAME;
    this.#filter = createFilter(params);
    this.#isOwn = createOwnLogTest({ mayBeForeign: params.directory !== undefined });
    this.#encode = createEntryEncoder(context.encoder, this.#source, this.#documents);
    this.trail = new Trail(place, (gap) => this.#addGap(gap));
    this.lines = new PartialLines(place.lines, (entry) => this.#addEvent(entry));
    this.#position = this.#encodePosition();
  }

  add(entry: Entry, at: Cursor): void {
    const gap = announcedGap(entry, this.#filter);
    if (gap) this.#addGap(gap, at.number);
    if (this.#isOwn(entry) || !this.#filter.accepts(entry)) this.#filtered++;
    else this.lines.add(entry, at.time);
  }

  /** A batch, if anything has changed since the last. */
  *take(): Generator<Batch> {
    const position = this.#encodePosition();
    const documents = this.#documents.lend();
    if (documents.count === 0 && position === this.#position) return;
    const newest = this.#newest > 0 ? Math.floor(this.#newest / 1000) : undefined;
    const batch = { documents, position, filtered: this.#filtered, gaps: this.#gaps, newest };
    this.#position = position;
    this.#filtered = this.#gaps = this.#newest = 0;
    yield batch;
  }

  #encodePosition(): Position {
    return encodePlace({ ...this.trail.place, lines: this.lines.saved });
  }

  #addEvent(entry: Entry): void {
    const at = cursorOf(entry);
    this.#newest = Math.max(this.#newest, at?.time ?? 0);
    this.#encode(entry, at?.number ?? 0);
  }

  #addGap(gap: JournalGap, sequence = 0): void {
    this.context.log.warn({ cause: gap.cause }, gap.message);
    this.#gaps++;
    this.#documents.add(this.context.encoder.encode({ ...gapEvent({ ...gap, source: this.#source }), sequence }));
  }
}
