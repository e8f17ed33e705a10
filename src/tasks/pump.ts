import { type Documents, merge } from "../events/documents.ts";
import type { Batch } from "../sources/source.ts";
import { isDamage } from "../store/database.ts";
import { MAX_BATCH_BYTES, type Spool } from "../store/spool.ts";
import { messageOf } from "../system/errors.ts";

/** A full batch waits this long for more, so that a backlog makes few large commits. */
const LINGER_MS = 100;
const RETRY_MS = 1000;

export interface PumpOptions {
  spool: Spool;
  batchSize: number;
  maxBatchSize: number;
  flushIntervalMs: number;
  takeNovelty(): boolean;
  isFull(): boolean;
}

/** Batches that wait for their commit, added up. */
class Held {
  readonly receipts: NonNullable<Batch["receipts"]> = [];
  parts: Documents[] = [];
  position = "";
  count = 0;
  bytes = 0;
  filtered = 0;
  gaps = 0;
  newest: number | undefined;
  readAt = 0;

  add({ documents, position, filtered = 0, gaps = 0, newest, receipts = [] }: Batch): this {
    if (this.count === 0) this.readAt = Date.now();
    if (documents.count > 0) this.parts.push(documents);
    for (const receipt of receipts) this.receipts.push(receipt);
    this.position = position;
    this.count += documents.count;
    this.bytes += documents.bytes.length;
    this.filtered += filtered;
    this.gaps += gaps;
    this.newest = newest ?? this.newest;
    return this;
  }
}

/** Gathers a source's batches into the spool's commits, and pauses the source while there is no room. */
export class Pump {
  errors = 0;
  #held: Held | undefined;
  #novel = false;
  #timer: { dueAt: number; handle: Timer } | undefined;
  #failure: unknown;
  /** Set by a commit, after which there may be no room for the next. */
  #mustLook = true;

  constructor(private readonly options: PumpOptions) {}

  get problem(): string | undefined {
    return this.#failure === undefined ? undefined : `cannot write to the spool: ${messageOf(this.#failure)}`;
  }

  /** Ends when the batches do and all is on disk. What an abort leaves unwritten is read again from the position. */
  async run(batches: AsyncIterable<Batch>, signal: AbortSignal): Promise<void> {
    try {
      for await (const batch of batches) {
        if (batch.settle) {
          // Such a source turns its own clients away when the spool is full.
          this.#commit();
          batch.settle(this.#held === undefined && this.#append(this.#add(new Held(), batch)));
          if (isDamage(this.#failure)) throw this.#failure;
        } else {
          this.#take(batch);
          if (this.#mustLook) await this.#awaitRoom(signal);
        }
      }
    } finally {
      for (this.#commit(); this.#isStuck() && !signal.aborted; this.#commit()) {
        await this.options.spool.changes.wait(signal, RETRY_MS);
      }
      clearTimeout(this.#timer?.handle);
    }
  }

  async #awaitRoom(signal: AbortSignal): Promise<void> {
    const { spool, isFull } = this.options;
    // A source that never has to wait would otherwise keep the control API from its turn.
    await new Promise(setImmediate);
    while (!signal.aborted && (this.#isStuck() || isFull())) await spool.changes.wait(signal, RETRY_MS);
    this.#mustLook = false;
  }

  #isStuck(): boolean {
    if (isDamage(this.#failure)) throw this.#failure;
    return this.#failure !== undefined && this.#held !== undefined;
  }

  /** Commits before a batch that would make the whole too large for one chunk. */
  #take(batch: Batch): void {
    const { batchSize, maxBatchSize, flushIntervalMs } = this.options;
    const { count, bytes } = this.#held ?? { count: 0, bytes: 0 };
    const { documents } = batch;
    if (count + documents.count > maxBatchSize || bytes + documents.bytes.length > MAX_BATCH_BYTES) this.#commit();
    this.#held = this.#add(this.#held ?? new Held(), batch);
    const isBatch = this.#held.count >= batchSize;
    this.#commitWithin(Math.min(isBatch ? LINGER_MS : Infinity, flushIntervalMs));
  }

  #add(held: Held, batch: Batch): Held {
    this.#novel = this.options.takeNovelty() || this.#novel;
    return held.add(batch);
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
    if (!this.#held) return;
    this.#mustLook = true;
    if (this.#append(this.#held)) this.#held = undefined;
    else this.#commitWithin(RETRY_MS);
  }

  #append(held: Held): boolean {
    const documents = merge(held.parts);
    held.parts = [documents];
    try {
      this.options.spool.append({ ...held, documents, novel: this.#novel });
    } catch (error) {
      this.#failure = error;
      this.errors++;
      return false;
    }
    [this.#novel, this.#failure] = [false, undefined];
    return true;
  }
}
