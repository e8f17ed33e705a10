import { PRIMARY, type Spool } from "../store/spool.ts";
import type { Store } from "../store/store.ts";

/** What the bridge leaves free, so that it can still book deliveries, and the host can still log. */
const DISK_RESERVE_BYTES = 16 * 2 ** 20;

/** Divides the spool evenly between the ongoing tasks, so that a backfill never starves a live task. */
export class Shares {
  constructor(
    private readonly store: Store,
    private readonly maxBytes: number,
    private readonly spools: () => Spool[],
  ) {}

  /** Why a task should stop reading. One whose events are all confirmed may always go on. */
  whyFull(spool: Spool): "spool" | "disk" | undefined {
    if (spool.pending(PRIMARY) === 0) return undefined;
    if (spool.bytesFrom(spool.books(PRIMARY).next) >= this.#part(spool)) return "spool";
    return this.store.room < DISK_RESERVE_BYTES ? "disk" : undefined;
  }

  /** Makes slow mirrors skip what no longer fits their part. */
  trim(spool: Spool): void {
    if (spool.destinations.length > 1) spool.shed(this.store.room < DISK_RESERVE_BYTES ? 0 : this.#part(spool));
  }

  /** A task with mirrors has half its share for what Gulp lacks, and half for what only they lack. */
  #part(own: Spool): number {
    let [free, ongoing] = [this.maxBytes, 1];
    for (const spool of this.spools()) {
      if (spool === own) continue;
      if (spool.task.status === "ongoing") ongoing++;
      else if (!spool.isEmpty) free -= spool.bytesFrom(0);
    }
    return Math.max(free, this.maxBytes / 8) / ongoing / (own.destinations.length > 1 ? 2 : 1);
  }
}
