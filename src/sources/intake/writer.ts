import { DocumentBuffer } from "../../events/document-buffer.ts";
import type { Encoder } from "../../events/encoder.ts";
import { type Event, millisFromNanos } from "../../events/event.ts";
import { JsonTemplates } from "../../events/formats/json-templates.ts";
import type { Clock } from "../../events/formats/time.ts";
import { isStorableTime } from "../../events/identity.ts";
import { BRIDGE } from "../../events/notices.ts";

/** An event as a client gave it. */
export type Draft = Omit<Event, "source" | "sequence">;

/**
 * Numbers pushed events, which is all that tells two equal lines apart. The numbers are microseconds of the clock, so
 * they do not come again after lost state; and they never fall, so they do not come again after the clock steps back.
 */
export class Sequence {
  last = 0;

  /** Moves past the clock and past `stored`. */
  advance(stored = 0): void {
    this.last = Math.max(this.last, stored, Date.now() * 1000);
  }

  next(): number {
    return ++this.last;
  }
}

/** Turns what is pushed to one task into documents. */
export class Writer {
  readonly buffer = new DocumentBuffer();
  /** The time of the last event written, in nanoseconds. */
  lastTime = "";
  #templates: JsonTemplates | undefined;

  constructor(
    readonly source: string,
    readonly encoder: Encoder,
    readonly sequence: Sequence,
  ) {}

  write({ time, original, code, message, fields, extra }: Draft): string {
    this.lastTime = time;
    const sequence = this.sequence.next();
    return this.encoder.encode({ source: this.source, time, original, code, sequence, message, fields, extra });
  }

  /** Writes a JSON line into the buffer by the fast path. False if it has to be parsed instead. */
  writeJson(line: string, clock: Clock, code: string): boolean {
    // Only `draftOf` keeps a client from passing for the bridge.
    if (code === BRIDGE || line.includes(BRIDGE)) return false;
    this.#templates ??= new JsonTemplates(this.encoder, { source: this.source, code, fields: {} });
    const time = this.#templates.read(line, clock);
    if (!time) return false;
    this.#templates.write(this.buffer, time, this.sequence.next());
    this.lastTime = time;
    return true;
  }

  /** The time of the last event since the last call, in milliseconds. */
  takeNewest(): number | undefined {
    const time = this.lastTime;
    this.lastTime = "";
    return isStorableTime(time) ? millisFromNanos(time) : undefined;
  }
}
