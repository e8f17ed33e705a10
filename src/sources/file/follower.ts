import type { Log } from "../../system/log.ts";
import { sleep } from "../../system/wait.ts";
import type { Batch } from "../source.ts";
import { type Content, excerpt } from "./content.ts";
import { type Cursor, isLive } from "./cursor.ts";
import { type GapCause, gapAfter } from "./gaps.ts";
import type { Harvest } from "./harvest.ts";
import { type Progress, Reader, type ReadOptions, type Step, type Writer } from "./reader.ts";
import type { Track } from "./track.ts";
import type { Tracker } from "./tracker.ts";

/** How long a file must be quiet before something is concluded. */
const QUIET_MS = {
  /** Its last record gets no more lines. */
  record: 400,
  /** The unfinished last line of a rotated file stays so. */
  rotated: 3000,
  /** That of a live file does. A writer with a buffer can take long. */
  live: 300_000,
  /** Nobody writes to a rotated or deleted file any more, and it can be closed. */
  close: 30_000,
};
const POLL_MS = { settling: 50, active: 200, idle: 1000, slowest: 10_000 };
const ACTIVE_FOR_MS = 5000;
/** An idle task pauses this many times as long as a look at its files took. */
const IDLE_RATIO = 500;
/** A backlog in one file leaves room for the others. */
const STEPS_A_TURN = 32;
const MAX_DECOMPRESSING = 4;

interface Parts {
  tracker: Tracker;
  harvest: Harvest;
  options: ReadOptions;
  log: Log;
  /** Whether the task waits for more at the end of the data. */
  follows(): boolean;
}

/** Looks at the files, reads what is new, and pauses, over and over. */
export class Follower {
  readonly #parts: Parts;
  /** Whether the task follows, as of this round. */
  #patient = true;
  /** Whether this round has left something to read. */
  #behind = false;
  #lastActive = Date.now();
  /** Rises slowly, so that one look on a busy machine does not slow the next. */
  #typicalLookMs = 1;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async *run(signal: AbortSignal): AsyncGenerator<Batch> {
    const { tracker, harvest, follows } = this.#parts;
    while (!signal.aborted) {
      this.#patient = follows();
      this.#behind = false;
      const started = performance.now();
      for (const { track, cause } of await tracker.look(this.#patient)) await this.#mourn(track, cause);
      const lookMs = performance.now() - started;
      yield* this.#readAll(signal);
      if (tracker.dirty || !harvest.isEmpty) yield this.#batch();
      if (this.#behind) continue;
      if (!this.#patient && !tracker.unsettled) return;
      await sleep(this.#pause(lookMs), signal);
    }
  }

  #pause(lookMs: number): number {
    if (this.#parts.tracker.unsettled) return POLL_MS.settling;
    if (Date.now() - this.#lastActive < ACTIVE_FOR_MS)
      return Math.max(POLL_MS.active, Math.min(lookMs * 10, POLL_MS.idle));
    this.#typicalLookMs = Math.min(lookMs, this.#typicalLookMs * 1.2);
    return Math.min(Math.max(POLL_MS.idle, this.#typicalLookMs * IDLE_RATIO), POLL_MS.slowest);
  }

  #batch(): Batch {
    const { tracker, harvest } = this.#parts;
    tracker.dirty = false;
    this.#lastActive = Date.now();
    return harvest.take(tracker.position());
  }

  async *#readAll(signal: AbortSignal): AsyncGenerator<Batch> {
    const { tracker, harvest } = this.#parts;
    // Open before anything is read: a descriptor outlasts a deletion, however long the spool keeps the task waiting.
    for (const track of this.#patient ? tracker.tracks : []) if (isLive(track.cursor)) tracker.open(track);
    let waiting: string | undefined;
    for (const track of tracker.tracks) {
      const { cursor } = track;
      if (cursor.source === waiting) continue;
      for (let steps = 1; !cursor.drained && !signal.aborted; steps++) {
        const more = await this.#step(track);
        if (harvest.isFull) yield this.#batch();
        if (!more) break;
        if (steps < STEPS_A_TURN || !this.#patient) continue;
        [waiting, this.#behind] = [cursor.source, true];
        break;
      }
      this.#rest(track);
    }
  }

  /** Reads a chunk. Gives whether more is at hand. */
  async #step(track: Track): Promise<boolean> {
    const { tracker } = this.#parts;
    const { cursor } = track;
    if (track.held && track.heldFor === this.#writerOf(track)) return false;
    const crowded = () => tracker.tracks.filter(({ opened }) => opened?.compressed).length > MAX_DECOMPRESSING;
    const wasOpen = track.opened !== undefined;
    const opened = tracker.open(track);
    if (!opened) return false;
    if (opened.compressed && !wasOpen && crowded()) {
      track.close();
      this.#behind = true;
      return false;
    }
    try {
      const writer = this.#writerOf(track);
      const progress = await this.#read(track, opened, writer);
      track.held = progress.kind === "holding" ? excerpt(progress.bytes, progress.start) : undefined;
      track.heldFor = writer;
      if (progress.kind === "changed") [track.doubted, tracker.unsettled] = [true, true];
      // A compressed file that breaks off may still be being written.
      if (progress.kind === "end" && (!opened.damage || writer === "done")) {
        if (opened.damage) this.#report(cursor, "file_damaged", opened.damage);
        [cursor.drained, tracker.dirty] = [true, true];
      }
      return progress.kind === "more";
    } catch (error) {
      tracker.fail(track, error);
      return false;
    }
  }

  async #read(track: Track, content: Content, writer: Writer): Promise<Progress> {
    const { harvest, options, tracker } = this.#parts;
    const { cursor } = track;
    const offset = cursor.offset;
    // The year of a time without one is guessed by the last change, which may be since the listing.
    const mtime = Math.max(cursor.mtime, track.opened?.state().mtime ?? 0);
    const created = cursor.began ?? Math.min(track.file?.birth || mtime, mtime);
    const step: Step = {
      content,
      writer,
      created,
      mtime,
      take: (event) => harvest.add(event, mtime),
      takeJson: (line, clock, place) => harvest.addJson(line, clock, place),
    };
    const progress = await new Reader(cursor, options, step).next();
    if (cursor.offset !== offset) [cursor.readUpTo, tracker.dirty] = [track.opened?.state().mtime, true];
    return progress;
  }

  #writerOf(track: Track): Writer {
    const { quietMs, cursor, opened } = track;
    const doneAfter = isLive(cursor) && !opened?.compressed ? QUIET_MS.live : QUIET_MS.rotated;
    if (!this.#patient || quietMs >= doneAfter) return "done";
    return quietMs >= QUIET_MS.record ? "paused" : "active";
  }

  /** Closes a file that is no longer worth a descriptor. */
  #rest(track: Track): void {
    const { cursor, opened } = track;
    if (!opened || !cursor.drained) return;
    const abandoned = !isLive(cursor) && Date.now() - (track.file?.ctime ?? 0) >= QUIET_MS.close;
    if (!this.#patient || opened.compressed || abandoned) track.close();
  }

  async #mourn(track: Track, cause: GapCause | undefined): Promise<void> {
    if (track.held && !track.opened) await this.#read(track, track.held, "done");
    track.cursor.drained ||= track.held !== undefined && !track.opened;
    track.held = undefined;
    if (cause) this.#report(track.cursor, cause);
  }

  #report(cursor: Cursor, cause: GapCause, detail?: string): void {
    const { harvest, options, log } = this.#parts;
    const gap = gapAfter(cursor, cause, detail);
    log.warn(gap.message);
    harvest.addGap({ ...gap, source: options.name ?? gap.source });
  }
}
