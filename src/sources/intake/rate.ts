import type { Push } from "../../services/dialect.ts";

const WINDOW_MS = 60_000;

/** Counts a key's requests in windows of a minute, each opened by its first request. */
export class RateLimit {
  #used = 0;
  #resetsAt = 0;

  constructor(readonly limit: number) {}

  count(now: number): { allowed: boolean; rate: NonNullable<Push["rate"]> } {
    const clockSteppedBack = now < this.#resetsAt - WINDOW_MS;
    if (now >= this.#resetsAt || clockSteppedBack) [this.#used, this.#resetsAt] = [0, now + WINDOW_MS];
    const allowed = this.#used < this.limit;
    if (allowed) this.#used++;
    return { allowed, rate: { limit: this.limit, remaining: this.limit - this.#used, resetsAt: this.#resetsAt } };
  }
}
