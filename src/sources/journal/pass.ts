import { isWhole } from "../../events/journal/checksum.ts";
import { type Cursor, cursorOf, isSameEntry } from "../../events/journal/cursor.ts";
import type { Entry } from "../../events/journal/entry.ts";
import type { Batch } from "../source.ts";
import type { Collector } from "./collector.ts";
import { type Exit, HUNG_MS, Journalctl } from "./journalctl.ts";

/** On some damage journalctl goes round in a circle. */
const MAX_CIRCLING = 1000;

export type Outcome =
  /** All that journalctl finds has been read. */
  | { kind: "complete" }
  /** It reached `until`. */
  | { kind: "until" }
  /** It reached its `limit`. */
  | { kind: "limit" }
  /** Something has to be looked at afresh. */
  | { kind: "again" }
  /** journalctl has passed over entries that the files hold. */
  | { kind: "skipped" }
  /** The entry at which it should have started is not there. */
  | { kind: "lost" }
  | { kind: "failed"; failure: string };

/** Gives entries on demand. */
export interface Run {
  /** Set once there is no more to read. */
  exit: Exit | undefined;
  /** Undefined if nothing comes within `ms`. */
  read(ms: number): Promise<Entry[] | undefined>;
  stop(): Promise<void>;
}

export interface Pass {
  /** journalctl's arguments, or a run that stands in for it and leaves damaged entries to it. */
  from: string[] | Run;
  /** It ends after this many new entries. */
  limit?: number;
  /** The entry at which to start. */
  anchor?: Cursor;
  /** Decides about an entry that does not continue the trail: an outcome ends the pass before it. */
  atBreak(at: Cursor, isFirst: boolean): Outcome | undefined;
  /** For a pass that follows: how long to wait for entries, and whether to go on. */
  watch?: { waitMs(): number; check(isQuiet: boolean): Outcome | undefined };
}

export interface PassContext {
  collector: Collector;
  signal: AbortSignal;
  /** Microseconds: entries outside these are not wanted. */
  notBefore: number;
  until: number;
  /** Whether an entry that lacks something may still be being written. */
  mayBeUnfinished(at: Cursor): boolean;
  onProgress(): void;
}

/** Hands one run's new entries to the collector. */
export async function* runPass(pass: Pass, context: PassContext): AsyncGenerator<Batch, Outcome> {
  const { collector, signal, notBefore, until } = context;
  const { trail } = collector;
  const repeated = new Map<string, number>();
  const { from } = pass;
  let anchor = pass.anchor;
  const start = anchor ? [`--cursor=${anchor.text}`] : [];
  const run = Array.isArray(from) ? new Journalctl(["--quiet", ...from, ...start], signal) : from;
  let circling = 0;
  let taken = 0;

  function take(entry: Entry): Outcome | undefined {
    const at = cursorOf(entry, trail.cursor);
    if (!at) return undefined;
    if (anchor) {
      if (!isSameEntry(at, anchor)) return at.time === anchor.time ? undefined : { kind: "lost" };
      if (at.text !== anchor.text && trail.hasRead(anchor) && !trail.hasRead(at)) trail.advance(at);
      anchor = undefined;
    }
    if (trail.hasRead(at)) {
      if (at.text === trail.cursor?.text) trail.lost = false;
      if (at.number > (repeated.get(at.sequence) ?? 0)) repeated.set(at.sequence, at.number);
      else if (++circling > MAX_CIRCLING) return { kind: "complete" };
      return undefined;
    }
    // It may be whole at a second look, or turn out to have been deleted meanwhile.
    if (entry.damaged && taken > 0) return { kind: "again" };
    entry.damaged ||= !entry.cut && !isWhole(entry, at.checksum);
    if (entry.damaged && (run === from || context.mayBeUnfinished(at))) return { kind: "again" };
    const outcome = trail.leadsTo(at) ? undefined : pass.atBreak(at, taken === 0);
    if (outcome) return outcome;
    if (at.time > until) return { kind: "until" };
    taken++;
    trail.advance(at);
    if (at.time >= notBefore && !trail.isBeforeStart(at)) collector.add(entry, at);
    return taken === pass.limit ? { kind: "limit" } : undefined;
  }

  try {
    while (!run.exit) {
      const entries = await run.read(pass.watch?.waitMs() ?? HUNG_MS);
      if (signal.aborted) return { kind: "again" };
      if (!entries && !pass.watch) return { kind: "failed", failure: "journalctl does not answer" };
      const before = taken;
      let outcome: Outcome | undefined;
      for (const entry of entries ?? []) {
        outcome = take(entry);
        if (outcome) break;
      }
      if (taken > before || (pass.watch && !entries)) context.onProgress();
      outcome ??= pass.watch?.check(entries === undefined);
      yield* collector.take();
      if (outcome) return outcome;
    }
    const failure = run.exit.failure ?? (pass.watch && "journalctl ended while following");
    return failure ? { kind: "failed", failure } : { kind: anchor ? "lost" : "complete" };
  } finally {
    await run.stop();
  }
}
