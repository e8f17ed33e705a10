import type { Connection } from "../config/connection.ts";
import { sleep } from "../system/wait.ts";

const MINUTE_MS = 60_000;

/**
 * Keeps requests within a rate. No minute, wherever it starts, holds more than the limit, which satisfies a fixed
 * window, a sliding one and a token bucket alike.
 */
export class Pacer {
  readonly #perMinute: number;
  /** When the last minute's requests ended, since the service may have counted them that late. */
  #requests: { at: number }[] = [];
  #heldUntil = 0;

  constructor(perMinute = Infinity) {
    this.#perMinute = perMinute;
  }

  /** How long the next request has to wait. */
  delay(): number {
    const now = performance.now();
    while ((this.#requests[0]?.at ?? now) <= now - MINUTE_MS) this.#requests.shift();
    const freeAt = this.#requests.length < this.#perMinute ? 0 : (this.#requests[0]?.at ?? 0) + MINUTE_MS;
    return Math.max(freeAt - now, this.#heldUntil - now, 0);
  }

  /** Runs `request` when its turn has come. */
  async run<Result>(request: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    while (this.delay() > 0) {
      signal.throwIfAborted();
      await sleep(this.delay(), signal);
    }
    const turn = { at: performance.now() };
    if (this.#perMinute < Infinity) this.#requests.push(turn);
    try {
      return await request();
    } finally {
      turn.at = performance.now();
    }
  }

  /** Obeys a reply that says that the key's allowance is used up. */
  observe(headers: Headers): void {
    if (headers.get("x-ratelimit-remaining") !== "0") return;
    const reset = Number(headers.get("x-ratelimit-reset"));
    const wait = (reset > 1e11 ? reset : reset * 1000) - Date.now();
    // The service's clock may be far from this one.
    if (wait > 0) this.#heldUntil = performance.now() + Math.min(wait, MINUTE_MS);
  }
}

const pacers = new WeakMap<Connection, Pacer>();

/** A rate limit belongs to the key, so all tasks that use a connection share its pacer. */
export const pacerOf = (connection: Connection, publishedRate: number | undefined): Pacer =>
  pacers.getOrInsertComputed(connection, () => new Pacer(connection.requests_per_minute ?? publishedRate));
