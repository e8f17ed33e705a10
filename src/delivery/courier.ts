import type { Chunk, Destination, Outcome } from "../destinations/destination.ts";
import { pack, split, unpack } from "../events/documents.ts";
import type { Settlement } from "../store/spool.ts";
import { messageOf } from "../system/errors.ts";
import type { Log } from "../system/log.ts";
import { backoff, sleep } from "../system/wait.ts";

/** The destination's place for these events no longer exists. */
export class GoneError extends Error {}

type Verdict = Exclude<Outcome, { kind: "retry" | "gone" }>;

/** After a 413, chunks may grow by this factor for each one stored: the limit that caused it may be lifted. */
const REGROWTH = 1.005;

export interface CourierOptions {
  destination: Destination;
  log: Log;
  /** The pause after a number of failures in a row. */
  pause?: (failures: number) => number;
}

/** Takes chunks to one destination, and does not rest until each document is stored or has proved to be at fault. */
export class Courier {
  /** Why the last attempt failed, until one succeeds. */
  problem: string | undefined;
  errors = 0;
  /** The most bytes that a chunk should have. */
  maxBytes: number;
  readonly #destination: Destination;
  readonly #log: Log;
  readonly #pause: (failures: number) => number;
  #notBefore = 0;

  constructor({ destination, log, pause = backoff }: CourierOptions) {
    this.#destination = destination;
    this.#log = log;
    this.#pause = pause;
    this.maxBytes = destination.limits.bytes;
  }

  /** Rejects only on abort, or with a GoneError. */
  async deliver(chunk: Chunk, signal: AbortSignal): Promise<Settlement> {
    for (let failures = 1; ; failures++) {
      const verdict = await this.#send(chunk, signal);
      if (verdict.kind === "stored") return settlementOf(chunk, verdict);
      if (verdict.kind === "too-large" && chunk.count > 1) {
        this.maxBytes = Math.min(this.maxBytes, Math.ceil(chunk.bytes.length / 2));
        this.#log.warn(`${verdict.reason}; sending at most ${this.maxBytes} bytes at a time`);
        return this.#halve(chunk, signal);
      }
      // Where the good documents are in, their plainer forms are skipped as known, and no search is needed.
      const reducible = chunk.count === 1 || (verdict.kind === "refused" && verdict.restStored);
      if (reducible && (await this.#sendReduced(chunk, verdict.reason, signal))) return settlementOf(chunk, {});
      if (chunk.count > 1) return this.#halve({ ...chunk, suspect: true }, signal);
      if (await this.#mourn(chunk, signal)) {
        this.#log.error(`an event is now a dead letter: ${verdict.reason}; see: gulp-bridge dead-letters list`);
        return settlementOf(chunk, { refused: [{ index: 0, reason: verdict.reason }] });
      }
      this.#fail({ reason: `every document is refused: ${verdict.reason}` }, failures);
    }
  }

  async #halve(chunk: Chunk, signal: AbortSignal): Promise<Settlement> {
    const [head, rest] = split(chunk, Math.ceil(chunk.count / 2));
    const first = await this.deliver({ ...chunk, ...head, id: `${chunk.id}a` }, signal);
    const second = await this.deliver({ ...chunk, ...rest, id: `${chunk.id}b` }, signal);
    return { count: chunk.count, dead: first.dead.concat(second.dead), skipped: first.skipped + second.skipped };
  }

  async #sendReduced(chunk: Chunk, reason: string, signal: AbortSignal): Promise<boolean> {
    const { reduce } = this.#destination;
    if (!reduce || !(await this.#sendInstead(chunk, "r", unpack(chunk).map(reduce), signal))) return false;
    this.#log.warn(`${reason}; sent again with only the mandatory fields`);
    return true;
  }

  async #mourn(chunk: Chunk, signal: AbortSignal): Promise<boolean> {
    const { mourn } = this.#destination;
    return !mourn || this.#sendInstead(chunk, "m", unpack(chunk).map(mourn), signal);
  }

  async #sendInstead(chunk: Chunk, mark: string, documents: string[], signal: AbortSignal): Promise<boolean> {
    const verdict = await this.#send({ ...chunk, ...pack(documents), id: chunk.id + mark, suspect: true }, signal);
    return verdict.kind === "stored" && !verdict.refused?.length;
  }

  /** Repeats until the destination has judged the chunk. */
  async #send(chunk: Chunk, signal: AbortSignal): Promise<Verdict> {
    for (let failures = 1; ; failures++) {
      while (this.#notBefore > performance.now() && !signal.aborted) {
        await sleep(this.#notBefore - performance.now(), signal);
      }
      signal.throwIfAborted();
      const outcome = await this.#destination
        .send(chunk, signal)
        .catch((error): Outcome => ({ kind: "retry", reason: messageOf(error) }));
      if (outcome.kind === "gone") throw new GoneError(outcome.reason);
      if (outcome.kind === "stored") {
        if (this.problem) this.#log.info("delivery goes on");
        this.problem = undefined;
        this.maxBytes = Math.min(this.#destination.limits.bytes, this.maxBytes * REGROWTH);
      }
      if (outcome.kind !== "retry") return outcome;
      signal.throwIfAborted();
      this.#fail(outcome, failures);
    }
  }

  #fail({ reason, afterMs = 0 }: { reason: string; afterMs?: number }, failures: number): void {
    if (reason !== this.problem) this.#log.warn(`${reason}; the events are held and will be sent again`);
    this.problem = reason;
    this.errors++;
    const pause = this.#pause(failures);
    const wait = afterMs > pause ? afterMs + this.#pause(1) : pause;
    this.#notBefore = Math.max(this.#notBefore, performance.now() + wait);
  }
}

function settlementOf(chunk: Chunk, { refused = [], skipped = 0 }: Omit<Verdict & { kind: "stored" }, "kind">) {
  const documents = refused.length > 0 ? unpack(chunk) : [];
  const dead = refused.map(({ index, reason }) => ({ document: documents[index] ?? "", reason }));
  return { count: chunk.count, dead, skipped };
}
