import { DocumentBuffer } from "../../events/document-buffer.ts";
import type { Encoder } from "../../events/encoder.ts";
import { type Event, millisFromNanos } from "../../events/event.ts";
import { JsonTemplates } from "../../events/formats/json-templates.ts";
import type { Clock } from "../../events/formats/time.ts";
import { type Gap, gapEvent } from "../../events/notices.ts";
import type { Batch, Position } from "../source.ts";
import { DEFAULT_CODE, type JsonPlace } from "./reader.ts";

const BATCH_CHARACTERS = 768 * 1024;
/** About how much longer a document is than its JSON line. */
const DOCUMENT_PER_LINE = 3;
const HUGE = { document: 128 * 1024, collectAfter: 8 * 1024 * 1024 };

/** Milliseconds since 1970. */
export interface Range {
  since: number;
  until: number;
}

/** The batch that is being gathered. */
export class Harvest {
  readonly #encoder: Encoder;
  readonly #range: Range;
  readonly #documents = new DocumentBuffer();
  #json: { source: string; path: string; templates: JsonTemplates } | undefined;
  #characters = 0;
  /** The characters in huge documents since the last collection. */
  #huge = 0;
  #filtered = 0;
  #gaps = 0;
  #newest: number | undefined;

  constructor(encoder: Encoder, range: Range) {
    this.#encoder = encoder;
    this.#range = range;
  }

  get isEmpty(): boolean {
    return this.#characters === 0 && this.#filtered === 0;
  }

  get isFull(): boolean {
    return this.#characters >= BATCH_CHARACTERS || this.#filtered >= 10_000;
  }

  /** An event without a time of its own was written between the time that it was given and `mtime`. */
  add(event: Event, mtime: number): void {
    const time = millisFromNanos(event.time);
    if (this.#admits(time, event.fields["bridge.time_missing"] ? Math.max(time, mtime) : time)) this.#push(event);
  }

  /** Adds a JSON line by the fast path, and gives its time; or gives undefined, to have it parsed and added. */
  addJson(line: string, clock: Clock, { source, path, sequence, lineNumber }: JsonPlace): string | undefined {
    if (this.#json?.path !== path || this.#json.source !== source) {
      const setting = { source, code: DEFAULT_CODE, fields: { "log.file.path": path } };
      this.#json = { source, path, templates: new JsonTemplates(this.#encoder, setting) };
    }
    const time = this.#json.templates.read(line, clock);
    if (time && this.#admits(millisFromNanos(time))) {
      this.#json.templates.write(this.#documents, time, sequence, lineNumber);
      this.#characters += line.length * DOCUMENT_PER_LINE;
    }
    return time;
  }

  #admits(time: number, latest = time): boolean {
    const admitted = latest >= this.#range.since && time <= this.#range.until;
    if (admitted) this.#newest = Math.max(time, this.#newest ?? 0);
    else this.#filtered++;
    return admitted;
  }

  addGap(gap: Gap): void {
    this.#gaps++;
    this.#push(gapEvent(gap));
  }

  take(position: Position): Batch {
    // Huge lines leave their garbage in few objects, which the collector is slow to notice.
    if (this.#huge >= HUGE.collectAfter) {
      Bun.gc(true);
      this.#huge = 0;
    }
    const batch = {
      documents: this.#documents.lend(),
      position,
      filtered: this.#filtered,
      gaps: this.#gaps,
      newest: this.#newest,
    };
    [this.#characters, this.#filtered, this.#gaps, this.#newest] = [0, 0, 0, undefined];
    return batch;
  }

  #push(event: Event): void {
    const document = this.#encoder.encode(event);
    this.#documents.add(document);
    this.#characters += document.length;
    if (document.length >= HUGE.document) this.#huge += document.length;
  }
}
