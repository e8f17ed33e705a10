import { pack } from "../events/documents.ts";
import { nanosFromMillis } from "../events/event.ts";
import { BRIDGE, type Gap, gapEvent } from "../events/notices.ts";
import type { Source } from "../sources/source.ts";
import { isDamage } from "../store/database.ts";
import { PRIMARY, type Spool } from "../store/spool.ts";
import type { TaskRow } from "../store/tasks.ts";
import { InputError, messageOf } from "../system/errors.ts";
import type { Log } from "../system/log.ts";
import { backoff, sleep } from "../system/wait.ts";
import { Deliveries } from "./deliveries.ts";
import { type Environment, encoderFor } from "./environment.ts";
import { describeTask, type TaskHealth, type TaskStatus } from "./health.ts";
import { Pump } from "./pump.ts";
import type { Reader } from "./reader.ts";
import type { Shares } from "./shares.ts";

export interface TaskOptions {
  env: Environment;
  shares: Shares;
  /** Called when the status has changed, or the spool of an ended task has emptied. */
  onChange(): void;
}

/** One task's life in this process: reading into its spool, and delivering from it. */
export class Task {
  readonly spool: Spool;
  /** When Gulp last started it in this run, by `performance.now()`. */
  startedAt = -Infinity;
  /** When data last moved, by `performance.now()`. */
  activeAt = -Infinity;
  /** Set while a stop waits for the delivery, so that its report comes after. */
  isFlushing = false;
  /** Why the last look at its operation failed. */
  probeProblem: string | undefined;
  readonly #options: TaskOptions;
  readonly #log: Log;
  #reading: { abort: AbortController; done: Promise<void>; source?: Source; pump?: Pump; problem?: string } | undefined;
  #deliveries: Deliveries | undefined;
  #gone = false;

  constructor(
    readonly row: TaskRow,
    options: TaskOptions,
  ) {
    this.#options = options;
    this.#log = options.env.log.child({ task: row.id });
    this.spool = options.env.store.spool(row);
  }

  get isReading(): boolean {
    return this.#reading?.abort.signal.aborted === false;
  }

  /** Delivers what is spooled and, given a way to open the source, reads. */
  async run(open?: () => Promise<Reader>): Promise<void> {
    const { env, shares, onChange } = this.#options;
    await this.close();
    this.#gone = false;
    this.probeProblem = undefined;
    this.activeAt = performance.now();
    this.#deliveries = await Deliveries.start({
      env,
      spool: this.spool,
      log: this.#log,
      onProgress: () => {
        this.activeAt = performance.now();
        this.probeProblem = undefined;
        shares.trim(this.spool);
        env.store.shrink();
        if (this.row.status !== "ongoing" && this.spool.pending(PRIMARY) === 0) onChange();
      },
      onDamage: (count) =>
        this.addGap({ cause: "spool_damaged", count, message: `${count} spooled events were damaged on disk` }),
      onFailure: (name, error) => {
        if (name === PRIMARY || isDamage(error)) this.abandon(error);
      },
    });
    if (!open) return this.#deliveries.hurry();
    const abort = new AbortController();
    this.#reading = { abort, done: Promise.resolve() };
    this.#reading.done = this.#read(open, abort.signal).catch((error) => {
      if (!abort.signal.aborted) this.#fail(error);
    });
  }

  /** Ends the source, and commits what it had read. The status stays. */
  async stopReading(): Promise<void> {
    this.#reading?.abort.abort();
    await this.#reading?.done;
    this.#deliveries?.hurry();
  }

  /** Waits until the destinations have all that is spooled, as long as they make no trouble. */
  async flush(signal: AbortSignal, names = this.spool.destinations): Promise<void> {
    const isWaiting = (name: string) => this.spool.pending(name) > 0 && !this.#deliveries?.byName.get(name)?.problem;
    while (this.#deliveries && !this.#gone && names.some(isWaiting) && !signal.aborted) {
      await this.spool.changes.wait(signal, 200);
    }
  }

  /** Lets the primary destination do what it had put off. */
  async rest(signal: AbortSignal): Promise<void> {
    const delivery = this.#deliveries?.byName.get(PRIMARY);
    if (delivery && !delivery.problem && !this.#gone) await delivery.destination.rest?.(true, signal);
  }

  async close(): Promise<void> {
    await this.stopReading();
    await this.#deliveries?.stop();
    this.#reading = this.#deliveries = undefined;
  }

  /** Records the outcome, and that Gulp is still to be told. */
  end(status: Exclude<TaskStatus, "ongoing">, error: string | null = null): void {
    const reportDue = this.row.bridgeId !== null;
    this.#options.env.store.tasks.update(this.row, { status, error, statusAt: Date.now(), reportDue });
    if (error) this.#log.error(`task ${status}: ${error}`);
    else this.#log.info(`task ${status}`);
    this.#options.onChange();
  }

  /** Gives up on a task whose events have nowhere to go. Its spool is kept. */
  abandon(error: unknown): void {
    this.#gone = true;
    this.#fail(error);
  }

  /** Spools a gap that the bridge itself is the cause of. */
  addGap(gap: Omit<Gap, "source" | "time">): void {
    const now = Date.now();
    const event = gapEvent({ ...gap, source: BRIDGE, time: nanosFromMillis(now) });
    const documents = pack([encoderFor(this.#options.env, this.row.operationId).encode(event)]);
    this.spool.append({ documents, position: this.row.position, gaps: 1, readAt: now, novel: true });
    this.#log.error(gap.message);
  }

  health(): TaskHealth {
    const deliveries = [...(this.#deliveries?.byName ?? [])];
    const problems = Object.fromEntries(deliveries.map(([name, delivery]) => [name, delivery.problem]));
    const reading = this.isReading ? this.#reading : undefined;
    const diskFull = reading && this.#options.shares.whyFull(this.spool) === "disk";
    const own = [
      problems[PRIMARY] ?? (reading && this.probeProblem),
      reading?.problem ?? reading?.pump?.problem,
      diskFull && `the disk of ${this.#options.env.store.folder} is full; reading waits for each delivery`,
      ...(reading?.source?.problems() ?? []),
    ];
    problems[PRIMARY] = own.filter(Boolean).join("; ") || undefined;
    const errors = deliveries.reduce((sum, [, { courier }]) => sum + courier.errors, this.#reading?.pump?.errors ?? 0);
    return describeTask(this.spool, { errors, problems });
  }

  async #read(open: () => Promise<Reader>, signal: AbortSignal): Promise<void> {
    const { env, shares } = this.#options;
    const { source, encoder, start, attach } = await this.#openPatiently(open, signal);
    const isFull = () => shares.whyFull(this.spool) !== undefined;
    attach({ isFull, hasReceipt: (key) => this.spool.hasReceipt(key) });
    if (this.row.position === null) env.store.tasks.update(this.row, { position: start });
    const pump = new Pump({
      spool: this.spool,
      batchSize: env.config.batch_size,
      maxBatchSize: env.config.max_batch_size,
      flushIntervalMs: env.config.flush_interval_ms,
      takeNovelty: encoder.takeNovelty,
      isFull,
    });
    Object.assign(this.#reading ?? {}, { source, pump, problem: undefined });
    await pump.run(source.read(this.row.position ?? start, signal), signal);
    this.#deliveries?.hurry();
    await this.spool.changes.until(() => this.spool.pending(PRIMARY) === 0, signal);
    if (!signal.aborted) await this.rest(signal);
    if (signal.aborted) return;
    this.end("done", source.problems().join("; ") || null);
    this.#reading?.abort.abort();
  }

  /** At boot a source may need a moment. Only parameters that can never work end a task that was running. */
  async #openPatiently(open: () => Promise<Reader>, signal: AbortSignal): Promise<Reader> {
    for (let failures = 1; ; failures++) {
      try {
        return await open();
      } catch (error) {
        if (error instanceof InputError || !this.#reading) throw error;
        if (failures === 1) this.#log.warn(`${messageOf(error)}; trying again`);
        this.#reading.problem = messageOf(error);
        await sleep(backoff(failures, { firstMs: 1000, maxMs: 60_000 }), signal);
        signal.throwIfAborted();
      }
    }
  }

  #fail(error: unknown): void {
    this.#reading?.abort.abort();
    this.#deliveries?.hurry();
    try {
      if (isDamage(error)) this.#options.env.onDamage(error);
      else if (this.row.status !== "failed") this.end("failed", messageOf(error));
    } catch (unwritten) {
      Object.assign(this.row, { status: "failed", error: messageOf(error) });
      this.#log.error(`task failed: ${messageOf(error)}; cannot record that: ${messageOf(unwritten)}`);
    }
  }
}
