import { isoFromNanos } from "../../events/event.ts";
import type { Document, Source } from "./search-index.ts";
import type { Operation, RequestRecord } from "./world.ts";

export interface Job {
  operation: Operation;
  record: RequestRecord;
  chunk: string;
  last: boolean;
  params: { override_chunk_size?: number; timestamp_offset_msec?: number };
}

export interface Backend {
  /** While set, chunks are accepted and lost. */
  searchIsDown: boolean;
  /** Takes each new document. By default it is kept in its source. */
  store(document: Document, source: Source): void;
}

/** Gulp takes a smaller number for a coarser unit, and the time for invalid. */
const FIRST_NANOS = 10n ** 18n + 1n;

function parse(chunk: string): Document[] {
  try {
    const documents: Document[] = JSON.parse(chunk);
    const suspicious = /\\ud[89a-f]/i.test(chunk);
    return suspicious && !documents.flatMap(Object.values).join(" ").isWellFormed() ? [] : documents;
  } catch {
    return [];
  }
}

const isConvertible = (document: Document) =>
  ["bridge.context", "bridge.source", "event.original", "event.code"].every((key) => typeof document[key] === "string");

function nanosOf(time: unknown, offsetMs: number): bigint {
  const nanos = /^\d+$/.test(`${time}`) ? BigInt(`${time}`) : BigInt(Date.parse(`${time}`) || 0) * 1_000_000n;
  return nanos < FIRST_NANOS ? 0n : nanos + BigInt(offsetMs) * 1_000_000n;
}

/** What Gulp's worker does with a chunk, and what it lets the sender know of that. */
export function work({ operation, record, chunk, last, params }: Job, backend: Backend): void {
  const all = parse(chunk);
  const documents = all.filter(isConvertible);
  const sources = new Set<Source>();
  const fresh = new Set<bigint>();
  const twins = new Set<bigint>();
  let [skipped, rejected] = [0, 0];
  for (const document of backend.searchIsDown ? [] : documents) {
    const source = operation.index.source(`${document["bridge.context"]}`, `${document["bridge.source"]}`);
    const nanos = nanosOf(document["@timestamp"], params.timestamp_offset_msec ?? 0);
    const { "event.original": original, "event.code": code, "event.sequence": sequence } = document;
    const id = Bun.hash.xxHash3(`${original}${code}${source.id}${sequence ?? 0}${nanos}`);
    sources.add(source);
    if (source.ids.has(id)) {
      skipped++;
      if (fresh.has(id)) twins.add(id);
    } else if (operation.index.accepts(document)) {
      fresh.add(id);
      source.ids.add(id);
      document["@timestamp"] = isoFromNanos(`${nanos}`);
      document["gulp.operation_id"] = operation.id;
      document["gulp.context_id"] = Bun.SHA1.hash(operation.id + source.context.toLowerCase(), "hex");
      document["gulp.source_id"] = source.id;
      for (const name in document) source.fields.add(name);
      backend.store(document, source);
    } else {
      rejected++;
    }
  }

  const error = backend.searchIsDown ? "ConnectionError: no answer" : rejected > 0 && `Exception: failed=${rejected}`;
  if (!error && (last || documents.length === params.override_chunk_size)) {
    record.data.records_ingested += fresh.size - twins.size;
    record.data.records_skipped += skipped;
  }
  if (!last) return;
  record.data.records_failed += all.length - documents.length;
  if (error) record.errors.push(error);
  if (record.status === "ongoing") record.status = "done";
  for (const source of sources) source.offered = [...source.fields];
}
