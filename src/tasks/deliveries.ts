import { Delivery } from "../delivery/delivery.ts";
import { PRIMARY, type Spool } from "../store/spool.ts";
import type { Log } from "../system/log.ts";
import { type Environment, openDestination } from "./environment.ts";
import { mirrorName } from "./health.ts";

export interface DeliveriesOptions {
  env: Environment;
  spool: Spool;
  log: Log;
  onProgress(): void;
  onDamage(count: number): void;
  /** A delivery has ended for good. */
  onFailure(destination: string, error: unknown): void;
}

/** A task's deliveries, one for each destination. They outlast its reading, until the spool is empty. */
export class Deliveries {
  readonly byName = new Map<string, Delivery>();
  readonly #abort = new AbortController();
  readonly #runs: Promise<void>[] = [];

  static async start(options: DeliveriesOptions): Promise<Deliveries> {
    const { env, spool, log, onProgress, onDamage, onFailure } = options;
    const all = new Deliveries();
    for (const name of spool.destinations) {
      const delivery = new Delivery({
        spool,
        name,
        destination: await openDestination(env, spool.task, name),
        log: name === PRIMARY ? log : log.child({ mirror: mirrorName(name) }),
        batchSize: env.config.batch_size,
        flushIntervalMs: env.config.flush_interval_ms,
        onProgress,
        onDamage: name === PRIMARY ? onDamage : () => {},
      });
      all.byName.set(name, delivery);
    }
    for (const [name, delivery] of all.byName) {
      all.#runs.push(delivery.run(all.#abort.signal).catch((error) => onFailure(name, error)));
    }
    return all;
  }

  hurry(): void {
    for (const delivery of this.byName.values()) delivery.hurry();
  }

  async stop(): Promise<void> {
    this.#abort.abort();
    await Promise.all(this.#runs);
  }
}
