import type { Gulp } from "../../gulp/client.ts";
import { failureOf } from "../../gulp/errors.ts";
import type { OpenRequests } from "../../store/open-requests.ts";
import { Bell, backoff, sleep } from "../../system/wait.ts";

/** Gulp makes a request's record when a worker takes up the chunk. One that has none by this age never will. */
const UNSEEN_LIFETIME_MS = 10 * 60_000;

/** Sees to it that no request stays `ongoing` in Gulp, where it would block deleting the operation. */
export class Requests {
  readonly #inUse = new Set<string>();
  readonly #abandoned = new Bell();

  constructor(
    private readonly gulp: Gulp,
    private readonly table: OpenRequests,
  ) {}

  /** A new request id, on disk before Gulp hears of it. */
  open(): string {
    const id = crypto.randomUUID();
    this.table.add(id);
    this.#inUse.add(id);
    return id;
  }

  /** For a request that Gulp never took, or has ended itself. */
  forget(id: string): void {
    this.#inUse.delete(id);
    this.table.remove(id);
  }

  /** Leaves a request to the sweep. */
  abandon(id: string): void {
    if (this.#inUse.delete(id)) this.#abandoned.ring();
  }

  /** Ends a request. If that fails, it is still in use. */
  async close(id: string, signal: AbortSignal): Promise<void> {
    if ((await this.#cancel(id, signal)) === "closed") this.forget(id);
  }

  /** Tries once to close what was abandoned, by this run or an earlier one. True if nothing is left. */
  async sweep(signal: AbortSignal): Promise<boolean> {
    for (const { id, sentAt } of this.#leftovers()) {
      const result = await this.#cancel(id, signal);
      if (result === "failed") return false;
      const expired = result === "unseen" && Math.abs(Date.now() - sentAt) > UNSEEN_LIFETIME_MS;
      if (result === "closed" || expired) this.table.remove(id);
    }
    return this.#leftovers().length === 0;
  }

  /** Sweeps until the abort, ever more rarely while the same requests are left. */
  async run(signal: AbortSignal): Promise<void> {
    for (let rounds = 1; !signal.aborted; rounds++) {
      if (await this.sweep(signal).catch(() => false)) {
        rounds = 0;
        await this.#abandoned.wait(signal);
      } else {
        const abandoned = this.#leftovers().length;
        await this.#abandoned.wait(signal, backoff(rounds, { firstMs: 1000, maxMs: 300_000 }));
        if (this.#leftovers().length > abandoned) rounds = 0;
      }
      await sleep(500, signal);
    }
  }

  #leftovers() {
    return this.table.all().filter(({ id }) => !this.#inUse.has(id));
  }

  async #cancel(id: string, signal: AbortSignal): Promise<"closed" | "unseen" | "denied" | "failed"> {
    const query = { req_id_to_cancel: id, expire_now: true };
    try {
      await this.gulp.call({ method: "PATCH", route: "/request_cancel", query, signal });
      return "closed";
    } catch (error) {
      const failure = failureOf(error);
      if (failure === "no-operation") return "closed";
      if (failure === "forbidden") return "denied";
      return failure === "not-found" ? "unseen" : "failed";
    }
  }
}
