/** A chunk costs Gulp as much as this many documents, besides its own. */
const CHUNK_COST = 250;
const SAMPLES = 8;
/** A slow Gulp's times vary more, and an early poll hurts it more than a late one hurts anybody. */
const MARGIN = { usual: 1.05, slow: 1.6 };
/** The time to the next poll, over the time so far. Chunks queue for many seconds while Gulp replaces its workers. */
const GROWTH = { usual: 0.3, slow: 0.6, queued: 2 };
const RECOVERY = 1.4;
const WARM_UP_CHUNKS = 4;

/** In milliseconds for each unit of cost. Two idle cores take about 1. */
const USUAL = 1;
const BUSY = 2;
const SLOW = 5;
const UNTIMED_PATIENCE = 20;
const MIN_PATIENCE_MS = 3000;
const BUSY_POLL_MS = 100;
const MAX_REST_MS = 10_000;
const MAX_POLL_INTERVAL_MS = 10_000;

export const costOf = (documents: number): number => CHUNK_COST + documents;

/** A poll that found its chunk unfinished. */
interface Miss {
  load: number;
  polls: number;
  elapsedMs: number;
  pollMs: number;
  /** No worker has started on it. */
  isQueued: boolean;
}

interface Sample {
  load: number;
  tookMs: number;
}

/** What a chunk's time suggests for another load. A slow small chunk has mostly waited, which more documents do not add to. */
function scaled(sample: Sample, load: number): number {
  const rate = sample.tookMs / sample.load;
  return load <= sample.load ? rate * load : sample.tookMs + Math.min(rate, BUSY) * (load - sample.load);
}

/**
 * Learns how long Gulp takes for a chunk, so that one poll is mostly enough: each costs Gulp's only API process as much
 * as fifty documents. `load` is a cost, as `costOf` gives it.
 */
export class Pace {
  #samples: Sample[] = [];

  /**
   * By the second slowest of the latest chunks, since one may have paid for creating a source or starting a worker.
   * One quick chunk shows that Gulp has warmed up. Later it takes three, since an overloaded Gulp has quick ones too.
   */
  #typicalMs(load: number): number {
    const all = this.#samples.map((sample) => scaled(sample, load));
    const [slowest = 0, second = Math.min(slowest, USUAL * load)] = all.toSorted((one, other) => other - one);
    return Math.min(second, RECOVERY * Math.max(0, ...all.slice(all.length > WARM_UP_CHUNKS ? -3 : -1)));
  }

  get isTimed(): boolean {
    return this.#samples.length > 0;
  }

  /** Hosts that each keep one small chunk in flight are enough to swamp Gulp, so a slow one gets a pause. */
  get restMs(): number {
    return Math.min(MAX_REST_MS, Math.max(0, this.#typicalMs(CHUNK_COST) - SLOW * CHUNK_COST) / 2);
  }

  /** When to poll first. */
  expectedMs(load: number): number {
    return this.#typicalMs(load) * (this.restMs > 0 ? MARGIN.slow : MARGIN.usual);
  }

  /** How long until the next poll. An untimed Gulp that is busy, or not done at the second, is taken to be a usual one. */
  againInMs({ load, polls, elapsedMs, pollMs, isQueued }: Miss): number {
    const guess = !this.isTimed && (polls > 1 || pollMs > BUSY_POLL_MS) ? USUAL * load - elapsedMs : 0;
    const growth = isQueued ? GROWTH.queued : this.restMs > 0 ? GROWTH.slow : GROWTH.usual;
    return Math.min(MAX_POLL_INTERVAL_MS, Math.max(5, 3 * pollMs, elapsedMs * growth, guess));
  }

  /**
   * How long counters may stand still before the chunk is sent again. Generous, since a second copy makes a slow Gulp
   * slower, while waiting delays only the documents that failed.
   */
  patienceMs(load: number): number {
    const rates = this.#samples.map((sample) => sample.tookMs / sample.load);
    return MIN_PATIENCE_MS + load * (rates.length === 0 ? UNTIMED_PATIENCE : Math.max(SLOW, 4 * Math.max(...rates)));
  }

  learn(load: number, tookMs: number): void {
    this.#samples = [...this.#samples.slice(1 - SAMPLES), { load, tookMs }];
  }
}
