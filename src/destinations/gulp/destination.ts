import type { Gulp } from "../../gulp/client.ts";
import { GulpError } from "../../gulp/errors.ts";
import type { Chunk, Destination, Outcome } from "../destination.ts";
import { mourn, reduce } from "./fallbacks.ts";
import { FieldLists } from "./field-lists.ts";
import { Ingest } from "./ingest.ts";
import { LEAN_FIELDS } from "./mapping.ts";
import { type AnalystParams, createPayload } from "./plugin-params.ts";
import type { Requests } from "./requests.ts";
import { Sources, samplesOf } from "./sources.ts";

const MAX_CHUNK_BYTES = 6 * 2 ** 20;
/** After both, a task makes sure again that its operation has not been replaced by a namesake. */
const RECHECK = { ms: 60_000, chunks: 10 };

export const goneReason = (operationId: string): string =>
  `operation ${operationId} was deleted from Gulp, or never existed`;

export interface GulpDestinationOptions {
  gulp: Gulp;
  requests: Requests;
  operationId: string;
  analyst: AnalystParams;
  maxBatchSize: number;
  /** Whether the operation that was created at this time is the task's. */
  isOwnOperation(stamp: number): boolean;
}

/** Exactly once: a chunk is stored only when Gulp's counters say so, and Gulp skips a document that it has. */
export function createGulpDestination(options: GulpDestinationOptions): Destination {
  const { gulp, requests, operationId, analyst, maxBatchSize, isOwnOperation } = options;
  const ingest = new Ingest({ gulp, requests, operationId, payload: createPayload(analyst) });
  const leanPayload = createPayload(analyst, LEAN_FIELDS);
  const sources = new Sources();
  let checked: { at: number; uses: number; index: Promise<string> } | undefined;
  /** Set after Gulp took a chunk and did not store it: the cheap way would only wait in vain again. */
  let ailing = false;

  const checkOperation = (signal: AbortSignal): Promise<string> => {
    if (checked && (++checked.uses < RECHECK.chunks || performance.now() - checked.at < RECHECK.ms))
      return checked.index;
    const index = gulp.operation(operationId, signal).then(({ index, time_created }) => {
      if (isOwnOperation(time_created)) return index;
      throw new GulpError("no-operation", "replaced");
    });
    checked = { at: performance.now(), uses: 0, index };
    index.catch(() => {
      checked = undefined;
    });
    return index;
  };

  const fieldLists = new FieldLists(
    async (samples, signal) => {
      const query = { index: await checkOperation(signal) };
      // Gulp finds fields by searching, which shows only what has been refreshed.
      await gulp.call({ method: "POST", route: "/opensearch_refresh_index", query, signal }).catch(() => {});
      await ingest.diagnose(samples, signal);
    },
    () => ingest.limits.restMs > 0,
  );

  async function attempt(chunk: Chunk, isLean: boolean, signal: AbortSignal): Promise<Outcome> {
    await checkOperation(signal);
    if (!chunk.suspect && !ailing && (await ingest.confirm(chunk, signal, isLean ? leanPayload : undefined)))
      return { kind: "stored" };
    const outcome = await ingest.diagnose(chunk, signal);
    ailing = outcome.kind === "retry";
    return outcome;
  }

  function outcomeOf(error: unknown): Outcome {
    const explained = gulp.explain(error, operationId);
    if (!(explained instanceof GulpError)) throw explained;
    const { failure, message: reason, retryAfterMs: afterMs } = explained;
    // After an outage anything may have changed. An overloaded Gulp is spared the question, which is dear.
    if (!(failure === "unavailable" && explained.isGulpsOwn)) checked = undefined;
    if (failure === "no-operation") return { kind: "gone", reason: goneReason(operationId) };
    return failure === "too-large" ? { kind: "too-large", reason } : { kind: "retry", reason, afterMs };
  }

  return {
    get limits() {
      return { events: maxBatchSize, bytes: MAX_CHUNK_BYTES, ...ingest.limits };
    },
    async send(chunk, signal) {
      const samples = chunk.novel ? samplesOf(chunk) : new Map<string, string>();
      const outcome = await attempt(chunk, !sources.needsWholeMapping(chunk, samples), signal).catch(outcomeOf);
      if (outcome.kind === "stored") {
        sources.stored(samples);
        fieldLists.note(samples);
      }
      return outcome;
    },
    reduce,
    mourn,
    rest: (final, signal) => fieldLists.update(final, signal),
  };
}
