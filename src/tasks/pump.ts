import { join } from "../events/documents.ts";
import type { Batch } from "../sources/source.ts";
import { isDamage } from "../store/database.ts";
import type { Spool } from "../store/spool.ts";
import { messageOf } from "../system/errors.ts";

const MAX_COMMIT_BYTES = 4 * 2 ** 20;
/** A full batch waits this long for more, so that a backlog makes few large commits. */
const LINGER_MS = 25;
const RETRY_MS = 1000;

export interface PumpOptions {
  spool: Spool;
  batchSize: number;
  maxBatchSize: number;
  flushIntervalMs: number;
  takeNovelty(): boolean;
  isFull(): boolean;
}

/** Gathers a source's batches into the spool's commits, and pauses the source while there is no room. */
export class Pump {
  errors = 0;
  #held: Batch[] = [];
  #readAt = 0;
  #novel = false;
  #timer: { dueAt: number; handle: Timer } | undefined;
  #failure: unknown;

  constructor(private readonly options: PumpOptions) {}

  get problem(): string | undefined {
    return this.#failure === undefined ? undefined : `cannot write to the spool: ${messageOf(this.#failure)}`;
  }

  /** Ends when the batches do and all is on disk. What an abort leaves unwritten is read again from the position. */
  async run(batches: AsyncIterable<Batch>, signal: AbortSignal): Promise<void> {
    const { spool, isFull } = this.options;
    try {
      for await (const batch of batches) {
        if (this.#take(batch)) {
          this.#commit();
          // A source that never has to wait would otherwise keep the control API from its turn.
          await new Promise(setImmediate);
        }
        // A source that waits for each commit turns its own clients away when the spool is full.
        while (!signal.aborted && (this.#isStuck() || (!batch.settle && isFull()))) {
          await spool.changes.wait(signal, RETRY_MS);
          this.#commit();
        }
      }
    } finally {
      for (this.#commit(); this.#isStuck() && !signal.aborted; this.#commit()) {
        await spool.changes.wait(signal, RETRY_MS);
      }
      clearTimeout(this.#timer?.handle);
    }
  }

  #isStuck(): boolean {
    if (isDamage(this.#failure)) throw this.#failure;
    return this.#failure !== undefined && this.#held.length > 0;
  }

  /** True if a commit is due at once. */
  #take(batch: Batch): boolean {
    const { batchSize, maxBatchSize, flushIntervalMs } = this.options;
    if (this.#total((held) => held.documents.count) === 0) this.#readAt = Date.now();
    this.#held.push(batch);
    const count = this.#total((held) => held.documents.count);
    const bytes = this.#total((held) => held.documents.bytes.length);
    if (batch.settle || count >= maxBatchSize || bytes >= MAX_COMMIT_BYTES) return true;
    this.#commitWithin(count >= batchSize ? LINGER_MS : flushIntervalMs);
    return false;
  }

  #total(measure: (batch: Batch) => number | undefined): number {
    return this.#held.reduce((sum, batch) => sum + (measure(batch) ?? 0), 0);
  }

  #commitWithin(ms: number): void {
    const dueAt = performance.now() + ms;
    if (this.#timer && this.#timer.dueAt <= dueAt) return;
    clearTimeout(this.#timer?.handle);
    this.#timer = { dueAt, handle: setTimeout(() => this.#commit(), ms) };
  }

  #commit(): void {
    clearTimeout(this.#timer?.handle);
    this.#timer = undefined;
    const held = this.#held;
    const last = held.at(-1);
    if (!last) return;
    this.#novel = this.options.takeNovelty() || this.#novel;
    try {
      this.options.spool.append({
        documents: join(held.map((batch) => batch.documents)),
        position: last.position,
        filtered: this.#total((batch) => batch.filtered),
        gaps: this.#total((batch) => batch.gaps),
        newest: held.findLast((batch) => batch.newest !== undefined)?.newest,
        receipts: held.flatMap((batch) => batch.receipts ?? []),
        readAt: this.#readAt,
        novel: this.#novel,
      });
      this.#held = [];
      this.#novel = false;
      this.#failure = undefined;
    } catch (error) {
      this.#held = held.filter((batch) => !batch.settle);
      this.#failure = error;
      this.errors++;
      this.#commitWithin(RETRY_MS);
    }
    for (const batch of held) batch.settle?.(this.#failure === undefined);
  }
}
