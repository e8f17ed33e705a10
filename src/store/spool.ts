import { eq } from "drizzle-orm";
import { type Documents, merge, split } from "../events/documents.ts";
import { concat, release } from "../system/memory.ts";
import { Bell } from "../system/wait.ts";
import { type Db, unsynced } from "./database.ts";
import { addDeadLetters, type Refusal } from "./dead-letters.ts";
import { offsets, receipts as receiptTable } from "./schema.ts";
import type { SpoolQueries } from "./spool-queries.ts";
import type { TaskRow } from "./tasks.ts";

/** The destination that the promise is about: Gulp, or the relay that stands for it. */
export const PRIMARY = "gulp";

/** A batch is decompressed whole, so a larger commit is stored as several. */
export const MAX_BATCH_BYTES = 6 * 2 ** 20;

const ZSTD = { level: 1 };

/** Compresses a commit's documents on another thread. */
export const compress = ({ bytes }: Documents): Promise<Buffer> => Bun.zstdCompress(bytes, ZSTD);

export type Books = typeof offsets.$inferSelect;

export interface Commit {
  documents: Documents;
  /** What `compress` has made of them. */
  compressed?: Buffer;
  position: string | null;
  filtered?: number;
  gaps?: number;
  newest?: number;
  receipts?: readonly { key: string; expiresAt: number }[];
  /** When the first of the events was read. */
  readAt: number;
  novel: boolean;
}

/** What became of a run of events. The rest of `count` is confirmed. */
export interface Settlement {
  count: number;
  dead: Refusal[];
  skipped: number;
}

export type Slice =
  | { kind: "documents"; documents: Documents; novel: boolean }
  /** Freed before this destination had them. */
  | { kind: "shed"; count: number }
  | { kind: "damaged"; count: number; data: Buffer };

interface Unpacked {
  end: number;
  documents: Documents;
}

/** One task's events on disk, and each destination's offset in them. */
export class Spool {
  /** Rings when events are added or settled. */
  readonly changes = new Bell();
  readonly #books = new Map<string, Books>();
  /** The batch that was last written or read, which is most often the next one wanted. */
  #recent: Unpacked | undefined;

  constructor(
    private readonly db: Db,
    private readonly queries: SpoolQueries,
    readonly task: TaskRow,
  ) {
    for (const books of db.select().from(offsets).where(eq(offsets.task, task.key)).all()) {
      this.#books.set(books.destination, books);
    }
    this.addDestination(PRIMARY);
  }

  get destinations(): string[] {
    return [...this.#books.keys()];
  }

  addDestination(destination: string): void {
    if (this.#books.has(destination)) return;
    const values = { task: this.task.key, destination };
    this.#books.set(destination, this.db.insert(offsets).values(values).returning().get());
  }

  books(destination: string): Books {
    const books = this.#books.get(destination);
    if (!books) throw new Error(`task ${this.task.id} has no destination ${destination}`);
    return books;
  }

  /** How many events a destination has yet to settle. */
  pending(destination: string): number {
    return this.task.events - this.books(destination).next;
  }

  get isEmpty(): boolean {
    return this.destinations.every((destination) => this.pending(destination) === 0);
  }

  /** The number of the oldest event that is still on disk. */
  get first(): number {
    const batch = this.#outline(0);
    return batch ? batch.end - batch.count : this.task.events;
  }

  /** The compressed size of the batches from the one that holds `event` on. */
  bytesFrom(event: number): number {
    return this.task.bytes - (this.#outline(event)?.bytesBefore ?? this.task.bytes);
  }

  readAt(event: number): number | undefined {
    return this.#outline(event)?.readAt;
  }

  hasReceipt(key: string): boolean {
    return (this.queries.recall.get({ task: this.task.key, key })?.expiresAt ?? 0) > Date.now();
  }

  forgetReceipts(): void {
    this.db.delete(receiptTable).where(eq(receiptTable.task, this.task.key)).run();
  }

  /** Stores events and the position after them in one synced transaction. It takes over the documents' bytes, unless it throws: then nothing has changed. */
  append({
    documents,
    compressed,
    position,
    filtered = 0,
    gaps = 0,
    newest,
    receipts = [],
    readAt,
    novel,
  }: Commit): void {
    const { task, queries } = this;
    const totals = {
      position,
      events: task.events,
      bytes: task.bytes,
      filtered: task.filtered + filtered,
      gaps: task.gaps + gaps,
      newest: newest ?? task.newest,
    };
    let batch = documents;
    this.db.transaction(() => {
      for (let rest = documents; rest.count > 0; ) {
        [batch, rest] = split(rest, Infinity, MAX_BATCH_BYTES);
        const data = (batch.count === documents.count && compressed) || Bun.zstdCompressSync(batch.bytes, ZSTD);
        totals.events += batch.count;
        const row = {
          end: totals.events,
          count: batch.count,
          size: batch.bytes.length,
          bytesBefore: totals.bytes,
          checksum: crc32(data),
          data,
        };
        queries.insert.run({ ...row, task: task.key, readAt, novel: Number(novel) });
        totals.bytes += data.length;
      }
      for (const receipt of receipts) queries.remember.run({ ...receipt, task: task.key });
      if (receipts.length > 0) queries.forget.run({ now: Date.now() });
      queries.advance.run({ ...totals, task: task.key });
    });
    Object.assign(task, totals);
    if (batch.count > 0) this.#remember({ end: task.events, documents: batch });
    this.changes.ring();
  }

  /**
   * The events from number `from` on, within the limits, in bytes that the caller owns. There must be at least one.
   * Batches after the first are taken whole or not at all, so that none has to be decompressed twice.
   */
  read(from: number, limits: { events: number; bytes: number }): Slice {
    const parts: Documents[] = [];
    let [next, bytes, novel] = [from, 0, false];
    for (let more = true; more && next < this.task.events; ) {
      const batch = this.#outline(next);
      const first = batch ? batch.end - batch.count : this.task.events;
      const isFirst = next === from;
      if (!batch || first > next) return { kind: "shed", count: first - from };
      if (!isFirst && (batch.end - from > limits.events || bytes + batch.size > limits.bytes)) break;
      const content = this.#content(batch.end);
      if (Buffer.isBuffer(content)) {
        if (isFirst) return { kind: "damaged", count: batch.end - from, data: content };
        break;
      }
      const [, unread] = split(content, next - first);
      const [part, rest] = split(unread, limits.events, limits.bytes);
      // Unless somebody else may want it, a whole batch is handed over as it is.
      if (part.count === content.count && this.#books.size === 1) this.#recent = undefined;
      parts.push(this.#recent ? { ...part, bytes: concat([part.bytes]) } : part);
      next += part.count;
      bytes += part.bytes.length;
      novel ||= batch.novel;
      more = rest.count === 0;
    }
    return { kind: "documents", documents: merge(parts), novel };
  }

  /** Notes where the chunk in flight ends. */
  claim(destination: string, claimed: number): void {
    this.queries.book.run({ ...this.books(destination), claimed });
    this.books(destination).claimed = claimed;
  }

  /** Books the next events of a destination, and frees the batches that all destinations are past. */
  settle(destination: string, { count, dead, skipped }: Settlement): void {
    const old = this.books(destination);
    const books = {
      ...old,
      next: old.next + count,
      confirmed: old.confirmed + count - dead.length - skipped,
      dead: old.dead + dead.length,
      skipped: old.skipped + skipped,
    };
    const slowest = Math.min(...[...this.#books.values()].map((one) => (one === old ? books : one).next));
    unsynced(this.db, () => {
      addDeadLetters(this.db, books, dead, destination === PRIMARY);
      this.queries.book.run(books);
      this.queries.free.run({ task: this.task.key, event: slowest });
    });
    this.#books.set(destination, books);
    if (slowest >= (this.#recent?.end ?? 0)) this.#remember(undefined);
    this.changes.ring();
  }

  /** Books a dead letter as confirmed after all. `remove` runs in the same transaction. */
  revive(destination: string, remove: () => void): void {
    const old = this.books(destination);
    const books = { ...old, confirmed: old.confirmed + 1, dead: old.dead - 1 };
    this.db.transaction(() => {
      remove();
      this.queries.book.run(books);
    });
    this.#books.set(destination, books);
  }

  /** Frees the oldest of the batches that wait for mirrors alone, until those take at most `maxBytes`. */
  shed(maxBytes: number): void {
    const { next } = this.books(PRIMARY);
    const keepFrom = this.task.bytes - this.bytesFrom(next) - maxBytes;
    for (let batch = this.#outline(0); batch && batch.bytesBefore < keepFrom; batch = this.#outline(0)) {
      const event = batch.end;
      unsynced(this.db, () => this.queries.free.run({ task: this.task.key, event }));
    }
  }

  #outline(event: number) {
    return this.queries.outline.get({ task: this.task.key, event });
  }

  /** A batch's documents, or its stored bytes if they are damaged. */
  #content(end: number): Documents | Buffer {
    if (this.#recent?.end === end) return this.#recent.documents;
    const row = this.queries.content.get({ task: this.task.key, event: end - 1 });
    if (!row || crc32(row.data) !== row.checksum) return row?.data ?? Buffer.alloc(0);
    const documents = { bytes: Bun.zstdDecompressSync(row.data), count: this.#outline(end - 1)?.count ?? 0 };
    this.#remember({ end, documents });
    return documents;
  }

  #remember(batch: Unpacked | undefined): void {
    if (this.#recent) release(this.#recent.documents.bytes);
    this.#recent = batch;
  }
}

const crc32 = (data: Uint8Array) => Bun.hash.crc32(data);
