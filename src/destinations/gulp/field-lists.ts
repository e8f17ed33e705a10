import { type Documents, pack } from "../../events/documents.ts";
import { Bell } from "../../system/wait.ts";
import { MAX_SOURCES } from "./sources.ts";

const FIRST_INTERVAL_MS = 15_000;
const MAX_INTERVAL_MS = 600_000;
/** Lets the fields that come with a burst of events share one update. */
const SETTLE_MS = 2000;
const SLOW_DELAY_MS = 20_000;

/**
 * Keeps the fields that Gulp offers the analyst for each source up to date. Gulp rereads the sources of a chunk with
 * `last=true`, so that is one document of each, which it already has, and is sent ever more rarely.
 */
export class FieldLists {
  /** A stored document of each source that has new fields, by its opening. */
  readonly #samples = new Map<string, string>();
  readonly #hurry = new Bell();
  #dueAt = 0;
  #intervalMs = FIRST_INTERVAL_MS;
  #update: Promise<void> | undefined;

  constructor(
    private readonly send: (samples: Documents, signal: AbortSignal) => Promise<void>,
    private readonly isGulpSlow: () => boolean,
  ) {}

  /** Takes note of stored documents whose sources may have new fields. */
  note(samples: Map<string, string>): void {
    for (const [opening, document] of samples) {
      const known = this.#samples.get(opening);
      if (known ? document.length < known.length : this.#samples.size < MAX_SOURCES)
        this.#samples.set(opening, document);
    }
  }

  /** Updates the lists when that is due, or `now`. Never rejects: what fails is tried at the next call. */
  update(now: boolean, signal: AbortSignal): Promise<void> {
    if (this.#samples.size === 0) return this.#update ?? Promise.resolve();
    if (this.#update && !now) return Promise.resolve();
    this.#hurry.ring();
    const update = this.#run(this.#update, now, signal).finally(() => {
      if (this.#update === update) this.#update = undefined;
    });
    this.#update = update;
    return update;
  }

  /** Events come first while Gulp is slow, and the hosts that make it so take turns. */
  #delayMs(): number {
    return Math.max(
      this.isGulpSlow() ? SLOW_DELAY_MS * (1 + 2 * Math.random()) : SETTLE_MS,
      this.#dueAt - performance.now(),
    );
  }

  async #run(earlier: Promise<void> | undefined, now: boolean, signal: AbortSignal): Promise<void> {
    if (earlier) await earlier;
    if (!now) await this.#hurry.wait(signal, this.#delayMs());
    const samples = [...this.#samples];
    if (samples.length === 0 || signal.aborted) return;
    this.#samples.clear();
    this.#dueAt = performance.now() + this.#intervalMs;
    this.#intervalMs = Math.min(MAX_INTERVAL_MS, this.#intervalMs * 2);
    await this.send(pack(samples.map(([, document]) => document)), signal).catch(() => {
      for (const [opening, document] of samples) this.#samples.set(opening, document);
    });
  }
}
