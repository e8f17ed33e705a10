const WINDOW_MS = 60_000;
const FAILURES_PER_WINDOW = 20;
const MAX_ADDRESSES = 4096;

/**
 * Counts failed authentications by address. Only a wrong token is ever turned away, so that nobody who shares Gulp's
 * address can lock Gulp out.
 */
export class Guard {
  #failures = new Map<string, number>();
  #windowEnd = 0;

  constructor(private readonly onLimit: (address: string) => void) {}

  /** The reply to a wrong token. */
  refuse(address: string): Response {
    const now = performance.now();
    if (now >= this.#windowEnd) [this.#failures, this.#windowEnd] = [new Map(), now + WINDOW_MS];
    const key = this.#failures.has(address) || this.#failures.size < MAX_ADDRESSES ? address : "other addresses";
    const failures = (this.#failures.get(key) ?? 0) + 1;
    this.#failures.set(key, failures);
    if (failures <= FAILURES_PER_WINDOW) {
      return refusal(401, "missing or wrong bearer token", { "www-authenticate": "Bearer" });
    }
    if (failures === FAILURES_PER_WINDOW + 1) this.onLimit(key);
    const retryAfter = `${Math.ceil((this.#windowEnd - now) / 1000)}`;
    return refusal(429, "too many failed authentications", { "retry-after": retryAfter, connection: "close" });
  }
}

/** An error in the form that Gulp shows the analyst. */
export const refusal = (status: number, detail: string, headers: Record<string, string> = {}): Response =>
  Response.json({ detail }, { status, headers });
