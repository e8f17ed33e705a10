import { z } from "zod";
import type { Documents } from "../../events/documents.ts";
import type { Gulp } from "../../gulp/client.ts";
import { failureOf, GulpError } from "../../gulp/errors.ts";
import { release } from "../../system/memory.ts";
import { Bell, backoff, sleep } from "../../system/wait.ts";
import type { Outcome } from "../destination.ts";
import { Line, type Place } from "./line.ts";
import { costOf, Pace } from "./pace.ts";
import type { Requests } from "./requests.ts";
import { multipart } from "./upload.ts";

/** A request with `last=true` always ends, unless its worker dies. */
const LAST_PATIENCE_MS = 60_000;

const CONVERSION_TRIES = 3;
/** Each holds two more copies of its chunk, which on a slow link would add up. */
const MAX_UPLOADS = 2;

const record = z.object({
  status: z.string(),
  time_updated: z.number().optional(),
  errors: z.array(z.string()).nullish(),
  data: z.object({ records_ingested: z.number(), records_skipped: z.number(), records_failed: z.number() }),
});

type RequestRecord = z.output<typeof record>;

const storedIn = ({ data }: RequestRecord) => data.records_ingested + data.records_skipped;

interface Upload {
  documents: Documents;
  payload: IngestOptions["payload"];
  last: boolean;
}

export interface IngestOptions {
  gulp: Gulp;
  requests: Requests;
  operationId: string;
  payload(count: number): string;
}

/** Uploads chunks to one operation, and waits until Gulp's counters show them in the index. */
export class Ingest {
  readonly #pace = new Pace();
  readonly #line = new Line(this.#pace);
  readonly #uploadEnded = new Bell();
  #uploads = 0;

  constructor(private readonly options: IngestOptions) {}

  /** How soon Gulp should get more. */
  get limits() {
    return { window: this.#line.window, spacingMs: this.#line.spacingMs, restMs: this.#pace.restMs };
  }

  /** The cheap way. False does not say why: every failure leaves the counters at 0. */
  async confirm(documents: Documents, signal: AbortSignal, payload = this.options.payload): Promise<boolean> {
    const result = await this.#request({ documents, payload, last: false }, signal);
    return result !== undefined && storedIn(result) >= documents.count;
  }

  /** With `last=true`, which costs more, but makes Gulp say what went wrong and update its lists of fields. */
  async diagnose(documents: Documents, signal: AbortSignal): Promise<Outcome> {
    const upload = { documents, payload: this.options.payload, last: true };
    let result = await this.#request(upload, signal);
    // A worker that cannot reach its database fails to convert documents too, and those deserve all their fields.
    for (let tries = 1; tries < CONVERSION_TRIES && result?.data.records_failed; tries++) {
      await sleep(backoff(tries, { firstMs: 1000 }), signal);
      result = await this.#request(upload, signal);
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

  async #request(upload: Upload, signal: AbortSignal): Promise<RequestRecord | undefined> {
    const { requests } = this.options;
    while (this.#uploads >= MAX_UPLOADS && !signal.aborted) await this.#uploadEnded.wait(signal);
    signal.throwIfAborted();
    const id = requests.open();
    try {
      await this.#upload(id, upload, signal);
      // One with `last=true` waits for the index's refresh, and must not hold back the others.
      const line = upload.last ? new Line(this.#pace) : this.#line;
      const place = line.join(costOf(upload.documents.count), performance.now());
      const result = await this.#await(id, upload, line, place, signal).finally(() => line.leave(place));
      if (result?.status === "ongoing") await requests.close(id, signal);
      else if (result) requests.forget(id);
      return result;
    } finally {
      requests.abandon(id);
    }
  }

  async #upload(id: string, { documents, payload, last }: Upload, signal: AbortSignal): Promise<void> {
    const { gulp, requests, operationId } = this.options;
    const upload = multipart(payload(documents.count), documents);
    this.#uploads++;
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
      this.#uploads--;
      this.#uploadEnded.ring();
    }
  }

  /** Polls until the request has done what it will. Undefined if Gulp has no record of it. */
  async #await(id: string, { documents, last }: Upload, line: Line, place: Place, signal: AbortSignal) {
    const pace = this.#pace;
    await line.untilDue(place, signal);
    const turn = line.turnOf(place);
    // Gulp may work on the next chunk beside this one.
    const load = () => place.cost + Math.min(place.cost, line.behind(place));
    for (;;) {
      const polledAt = performance.now();
      const result = await this.#poll(id, signal);
      const now = performance.now();
      const [pollMs, elapsedMs] = [now - polledAt, now - turn];
      line.polled(place);
      // With `last=true` a new document waits for the index's refresh, which says nothing of Gulp's speed.
      if (result && storedIn(result) >= documents.count && !(last && result.data.records_ingested > 0)) {
        const age = this.#ageOf(result) ?? pollMs + (place.polls === 1 ? (polledAt - turn) / 4 : 0);
        line.land(place, now - Math.max(age, 0));
      }
      const ended = result && (result.status !== "ongoing" || (!last && storedIn(result) > 0));
      // A slow poll shows a busy Gulp, which a second copy of the chunk would not help.
      const patience = pace.patienceMs(load()) + 10 * pollMs + (last && result ? LAST_PATIENCE_MS : 0);
      const left = turn + patience - polledAt;
      if (ended || left < 0) return result;
      const again = pace.againInMs({ load: load(), polls: place.polls, elapsedMs, pollMs, isQueued: !result });
      await sleep(Math.min(Math.max(again, line.intervalMs(place)), left + 1), signal);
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
