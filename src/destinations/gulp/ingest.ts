import { z } from "zod";
import type { Documents } from "../../events/documents.ts";
import type { Gulp } from "../../gulp/client.ts";
import { failureOf, GulpError } from "../../gulp/errors.ts";
import { release } from "../../system/memory.ts";
import { Bell, backoff, sleep } from "../../system/wait.ts";
import type { Outcome } from "../destination.ts";
import { costOf, Pace } from "./pace.ts";
import type { Requests } from "./requests.ts";
import { multipart } from "./upload.ts";

/** A request with `last=true` always ends, unless its worker dies. */
const LAST_PATIENCE_MS = 60_000;

const CONVERSION_TRIES = 3;

const record = z.object({
  status: z.string(),
  time_updated: z.number().optional(),
  errors: z.array(z.string()).nullish(),
  data: z.object({ records_ingested: z.number(), records_skipped: z.number(), records_failed: z.number() }),
});

type RequestRecord = z.output<typeof record>;

const storedIn = ({ data }: RequestRecord) => data.records_ingested + data.records_skipped;

interface Sent {
  id: string;
  count: number;
  last: boolean;
  load: number;
}

export interface IngestOptions {
  gulp: Gulp;
  requests: Requests;
  operationId: string;
  payload(count: number): string;
}

/** Uploads chunks to one operation, and waits until Gulp's counters show them in the index. */
export class Ingest {
  readonly pace = new Pace();
  /** The cost of the chunks in flight. */
  #load = 0;
  readonly #landings = new Bell();

  constructor(private readonly options: IngestOptions) {}

  /** The cheap way. False does not say why: every failure leaves the counters at 0. */
  async confirm(documents: Documents, signal: AbortSignal): Promise<boolean> {
    const result = await this.#request(documents, false, signal);
    return result !== undefined && storedIn(result) >= documents.count;
  }

  /** With `last=true`, which costs more, but makes Gulp say what went wrong and update its lists of fields. */
  async diagnose(documents: Documents, signal: AbortSignal): Promise<Outcome> {
    let result = await this.#request(documents, true, signal);
    // A worker that cannot reach its database fails to convert documents too, and those deserve all their fields.
    for (let tries = 1; tries < CONVERSION_TRIES && result?.data.records_failed; tries++) {
      await sleep(backoff(tries, { firstMs: 1000 }), signal);
      result = await this.#request(documents, true, signal);
    }
    if (!result) return { kind: "retry", reason: "Gulp accepted a batch and never started on it" };
    if (storedIn(result) >= documents.count) return { kind: "stored" };
    if (result.status !== "done") return { kind: "retry", reason: `Gulp left a batch ${result.status}, unconfirmed` };
    const errors = result.errors?.join("\n").trim();
    const rejected = Number(errors ? /Exception: failed=(\d+)/.exec(errors)?.[1] : result.data.records_failed);
    if (rejected > 0) {
      const reason = `Gulp rejected ${rejected} of ${documents.count} documents`;
      return { kind: "refused", reason, restStored: rejected < documents.count };
    }
    if (!errors) return { kind: "refused", reason: "Gulp dropped a document without saying why" };
    // The rest of Gulp's trace can quote addresses with their passwords.
    const cause = errors.match(/\w+(Error|Exception|Timeout)\b/g)?.at(-1) ?? "an unknown error";
    if (/\b413\b/.test(errors.split("\n").at(-1) ?? ""))
      return { kind: "too-large", reason: "OpenSearch answered 413" };
    return { kind: "retry", reason: `Gulp cannot write to OpenSearch (${cause})` };
  }

  async #request(documents: Documents, last: boolean, signal: AbortSignal): Promise<RequestRecord | undefined> {
    const { requests } = this.options;
    const id = requests.open();
    this.#load += costOf(documents.count);
    // Gulp works in about the order of arrival, so the chunks ahead of this one decide when it is due.
    const load = this.#load;
    try {
      await this.#upload(id, documents, last, signal);
      const result = await this.#await({ id, count: documents.count, last, load }, signal);
      if (result?.status === "ongoing") await requests.close(id, signal);
      else if (result) requests.forget(id);
      return result;
    } finally {
      // After the next chunk has taken this one's place, if there is one.
      setImmediate(() => this.#landings.ring());
      this.#load -= costOf(documents.count);
      requests.abandon(id);
    }
  }

  async #upload(id: string, documents: Documents, last: boolean, signal: AbortSignal): Promise<void> {
    const { gulp, requests, operationId, payload } = this.options;
    const upload = multipart(payload(documents.count), documents);
    try {
      await gulp.call({
        method: "POST",
        route: "/ingest_raw",
        query: { operation_id: operationId, ws_id: "gulp-bridge", req_id: id, last },
        upload,
        signal,
      });
    } catch (error) {
      if (error instanceof GulpError && !error.mayHaveArrived) requests.forget(id);
      throw error;
    } finally {
      release(upload.bytes);
    }
  }

  /** Polls until the request has done what it will. Undefined if Gulp has no record of it. */
  async #await({ id, count, last, load }: Sent, signal: AbortSignal): Promise<RequestRecord | undefined> {
    const { pace } = this;
    const sentAt = performance.now();
    const elapsed = () => performance.now() - sentAt;
    // The most that it has shared Gulp with. Each chunk that lands brings its own answer nearer.
    let peak = this.#load;
    const dueIn = () => pace.expectedMs(Math.min(load, this.#load)) - elapsed();
    while (dueIn() >= 1 && !signal.aborted) {
      await this.#landings.wait(signal, dueIn());
      peak = Math.max(peak, this.#load);
    }
    for (let polls = 1; ; polls++) {
      const polledAt = elapsed();
      const result = await this.#poll(id, signal);
      const pollMs = elapsed() - polledAt;
      peak = Math.max(peak, this.#load);
      // With `last=true` a new document waits for the index's refresh, which says nothing of Gulp's speed.
      if (result && storedIn(result) >= count && !(last && result.data.records_ingested > 0)) {
        const age = this.#ageOf(result) ?? pollMs + (polls === 1 ? polledAt / 4 : 0);
        pace.learn(peak, Math.min(Math.max(elapsed() - age, 0), elapsed()));
      }
      const ended = result && (result.status !== "ongoing" || (!last && storedIn(result) > 0));
      // A slow poll shows a busy Gulp, which a second copy of the chunk would not help.
      const patience = pace.patienceMs(peak) + 10 * pollMs + (last && result ? LAST_PATIENCE_MS : 0);
      if (ended || polledAt > patience) return result;
      await sleep(
        Math.min(pace.againInMs({ load, polls, elapsedMs: elapsed(), pollMs }), patience - polledAt + 1),
        signal,
      );
    }
  }

  /** How long ago the counters moved, by Gulp's own clock, if it tells. */
  #ageOf({ time_updated }: RequestRecord): number | undefined {
    const { answeredAt } = this.options.gulp.http;
    return time_updated && answeredAt ? answeredAt - time_updated : undefined;
  }

  async #poll(id: string, signal: AbortSignal): Promise<RequestRecord | undefined> {
    try {
      const query = { obj_id: id };
      return await this.options.gulp.call({ method: "GET", route: "/request_get_by_id", query, reply: record, signal });
    } catch (error) {
      if (failureOf(error) === "not-found") return undefined;
      throw error;
    }
  }
}
