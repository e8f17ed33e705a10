/** A chunk costs Gulp as much as this many documents, besides its own. */
const CHUNK_COST = 250;
/** Until a chunk has been timed: a Gulp several times slower than two idle cores. */
const UNTIMED_MS_PER_COST = 4;
const MIN_PATIENCE_MS = 3000;

export const costOf = (documents: number): number => CHUNK_COST + documents;

/**
 * Learns how long Gulp takes for a chunk, so that one poll is mostly enough: each costs Gulp's only API process as much
 * as fifty documents. The guess creeps down while first polls succeed, and jumps up when one fails.
 */
export class Pace {
  #msPerCost: number | undefined;
  #hits = 0;

  /** When to poll first, after an upload that makes `load` the cost of all that is in flight. */
  expectedMs(load: number): number {
    return (this.#msPerCost ?? 0) * load;
  }

  /** How long until the next poll, when those so far have come too soon. */
  againInMs(elapsedMs: number): number {
    return this.#msPerCost === undefined ? Math.max(10, elapsedMs) : Math.min(5000, Math.max(10, elapsedMs * 0.4));
  }

  /** How long counters may stand still before the chunk is taken to have failed. */
  patienceMs(load: number): number {
    return MIN_PATIENCE_MS + (this.#msPerCost === undefined ? UNTIMED_MS_PER_COST : 4 * this.#msPerCost) * load;
  }

  /** The chunk was found done by the poll made at `elapsedMs`. */
  learn(load: number, elapsedMs: number, polls: number): void {
    this.#hits = polls === 1 ? this.#hits + 1 : 0;
    const shrink = Math.max(0.5, 1 - 0.015 * this.#hits);
    this.#msPerCost = polls === 1 ? (this.#msPerCost ?? 0) * shrink : elapsedMs / load;
  }
}
