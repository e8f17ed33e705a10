import type { Batch } from "../sources/source.ts";
import { isDamage } from "../store/database.ts";
import { compress, MAX_BATCH_BYTES, type Spool } from "../store/spool.ts";
import { messageOf } from "../system/errors.ts";
import { Held } from "./held.ts";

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

/** Gathers a source's batches into the spool's commits, and pauses the source while there is no room. */
export class Pump {
  errors = 0;
  /** The one that still takes batches. */
  #open: Held | undefined;
  /** Those before it, which wait for their compression or for the disk. */
  readonly #closed: Held[] = [];
  #compression: Promise<void> | undefined;
  #expectedBytes = 0;
  /** Of a batch that was dropped. */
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
          if (this.#compression) await this.#compression;
          this.#commit();
          const held = this.#add(new Held(), batch);
          const isStored = this.#closed.length === 0 && this.#append(held);
          this.#novel = held.novel && !isStored;
          batch.settle(isStored);
          if (isDamage(this.#failure)) throw this.#failure;
        } else {
          if (this.#overflows(batch)) await this.#commitFull();
          this.#take(batch);
          if (this.#mustLook) await this.#awaitRoom(signal);
        }
      }
    } finally {
      await this.#compression;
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
    return this.#failure !== undefined && this.#closed.length > 0;
  }

  /** Whether a batch would make the whole too large for one chunk. */
  #overflows({ documents }: Batch): boolean {
    if (!this.#open) return false;
    const { count, bytes } = this.#open.documents;
    return (
      count + documents.count > this.options.maxBatchSize || bytes.length + documents.bytes.length > MAX_BATCH_BYTES
    );
  }

  #take(batch: Batch): void {
    const { batchSize, flushIntervalMs } = this.options;
    this.#open = this.#add(this.#open ?? new Held(this.#expectedBytes), batch);
    const isBatch = this.#open.documents.count >= batchSize;
    this.#commitWithin(Math.min(isBatch ? LINGER_MS : Infinity, flushIntervalMs));
  }

  #add(held: Held, batch: Batch): Held {
    held.novel = this.options.takeNovelty() || held.novel || this.#novel;
    this.#novel = false;
    return held.add(batch);
  }

  #commitWithin(ms: number): void {
    const dueAt = performance.now() + ms;
    if (this.#timer && this.#timer.dueAt <= dueAt) return;
    clearTimeout(this.#timer?.handle);
    this.#timer = { dueAt, handle: setTimeout(() => this.#commit(), ms) };
  }

  /** In a backlog the source reads on while one commit is compressed. */
  async #commitFull(): Promise<void> {
    await this.#compression;
    const full = this.#close();
    if (!full) return;
    this.#expectedBytes = Math.min(Math.ceil(full.documents.bytes.length * 1.15), MAX_BATCH_BYTES);
    const store = (compressed?: Buffer) => {
      full.compressed = compressed;
      this.#compression = undefined;
      this.#store();
    };
    this.#compression = compress(full.documents).then(store, () => store());
  }

  #commit(): void {
    this.#expectedBytes = 0;
    this.#close();
    this.#store();
  }

  #close(): Held | undefined {
    clearTimeout(this.#timer?.handle);
    const held = this.#open;
    this.#timer = this.#open = undefined;
    if (held) this.#closed.push(held);
    return held;
  }

  #store(): void {
    if (this.#compression || this.#closed.length === 0) return;
    this.#mustLook = true;
    while (this.#closed[0] && this.#append(this.#closed[0])) this.#closed.shift();
    if (this.#closed.length > 0) this.#commitWithin(RETRY_MS);
  }

  #append(held: Held): boolean {
    try {
      this.options.spool.append(held);
    } catch (error) {
      this.#failure = error;
      this.errors++;
      return false;
    }
    this.#failure = undefined;
    return true;
  }
}
