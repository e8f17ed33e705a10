/** A chunk costs Gulp as much as this many documents, besides its own. */
const CHUNK_COST = 250;
const SAMPLES = 8;
const MARGIN = 1.05;
const MAX_WINDOW = 3;

/** In milliseconds for each unit of cost. Two idle cores take about 1. */
const USUAL = 1;
const SLOW = 5;
const UNTIMED_PATIENCE = 20;
const MIN_PATIENCE_MS = 3000;
const MAX_REST_MS = 60_000;
const MAX_POLL_INTERVAL_MS = 10_000;

export const costOf = (documents: number): number => CHUNK_COST + documents;

/**
 * Learns how long Gulp takes for a chunk, so that one poll is mostly enough: each costs Gulp's only API process as much
 * as fifty documents. `load` is the cost of all the chunks in flight, which share Gulp's time.
 */
export class Pace {
  /** The latest chunks' milliseconds for each unit of load. */
  #samples: number[] = [];

  /** The second slowest, since one may have paid for creating a source or starting a worker. */
  get #typical(): number {
    const [slowest = 0, second] = this.#samples.toSorted((one, other) => other - one);
    return second ?? Math.min(slowest, USUAL);
  }

  /** More chunks at once help only a Gulp that keeps up. */
  get window(): number {
    return this.#samples.length === 0 || this.#typical > SLOW ? 1 : MAX_WINDOW;
  }

  /** Hosts that each keep one small chunk in flight are enough to swamp Gulp, so a slow one gets a pause. */
  get restMs(): number {
    return Math.min(MAX_REST_MS, 2 * Math.max(0, this.#typical - SLOW) * CHUNK_COST);
  }

  /** When to poll first. */
  expectedMs(load: number): number {
    return this.#typical * load * MARGIN;
  }

  /** How long until the next poll, after one that came too soon and itself took `pollMs`. */
  againInMs(elapsedMs: number, pollMs: number): number {
    return Math.min(MAX_POLL_INTERVAL_MS, Math.max(5, 3 * pollMs, elapsedMs * (this.#samples.length > 1 ? 0.3 : 1)));
  }

  /**
   * How long counters may stand still before the chunk is sent again. Generous, since a second copy makes a slow Gulp
   * slower, while waiting delays only the documents that failed.
   */
  patienceMs(load: number): number {
    const slowest = this.#samples.length > 0 ? Math.max(...this.#samples) : undefined;
    return MIN_PATIENCE_MS + load * (slowest === undefined ? UNTIMED_PATIENCE : Math.max(SLOW, 4 * slowest));
  }

  learn(load: number, tookMs: number): void {
    this.#samples = [...this.#samples.slice(1 - SAMPLES), tookMs / load];
  }
}
