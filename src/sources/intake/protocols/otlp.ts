import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { Fields } from "../../../events/event.ts";
import { decodeBytes } from "../../../events/formats/decode.ts";
import { enriched } from "../../../events/formats/format.ts";
import { normalizeLevel } from "../../../events/levels.ts";
import { flatten, liftFields } from "../../../events/structured.ts";
import { BadBody } from "../../../services/dialect.ts";
import { isObject } from "../../../system/objects.ts";
import { draftOf } from "../drafts.ts";
import { checkRecord, NotJson, parseBody } from "../json-shape.ts";
import type { Draft } from "../writer.ts";
import { type Call, type Exchange, explain, isStored } from "./exchange.ts";
import { decodeOtlp } from "./otlp-protobuf.ts";

type Json = Record<string, unknown>;

/** By severity number, in fours: TRACE, DEBUG, INFO, WARN, ERROR, FATAL. */
const LEVELS = ["debug", "debug", "info", "warning", "error", "emergency"];
/** google.rpc.Code by HTTP status. */
const RPC_CODES: Record<number, number> = { 400: 3, 401: 16, 413: 8, 429: 8, 503: 14 };

const textOf = (value: unknown) => (typeof value === "string" && value !== "" ? value : undefined);

/** The JSON form may put any integer in quotes. */
const numberOf = (value: unknown) => (typeof value === "object" ? Number.NaN : Number(value));

/** A time of 0 is one that is not set. */
const nanosOf = (value: unknown) => (numberOf(value) > 0 && /^\d{1,20}$/.test(`${value}`) ? `${value}` : undefined);

function listAt(parent: unknown, name: string): Json[] {
  const list = (isObject(parent) && parent[name]) || [];
  if (Array.isArray(list) && list.every(isObject)) return list;
  throw new BadBody(`${name} must be an array of objects`);
}

/** An `AnyValue` as plain JSON. An integer that a number cannot hold stays text. */
function plain(any: unknown): unknown {
  if (!isObject(any)) return null;
  if (any.arrayValue) return listAt(any.arrayValue, "values").map(plain);
  if (any.kvlistValue) return pairs(any.kvlistValue, "values");
  if (Number.isSafeInteger(numberOf(any.intValue))) return Number(any.intValue);
  return any.stringValue ?? any.boolValue ?? any.intValue ?? any.doubleValue ?? any.bytesValue ?? null;
}

const pairs = (parent: unknown, name: string): Json =>
  Object.fromEntries(listAt(parent, name).map(({ key, value }) => [textOf(key) ?? "", plain(value)]));

/** What the records of one scope have in common. */
interface Origin {
  resource: Json;
  scope: { name?: string; version?: string; attributes: Json };
  flat: Fields;
}

function draft(record: Json, { resource, scope, flat }: Origin, now: number): Draft {
  const body = plain(record.body);
  const attributes = pairs(record, "attributes");
  const severityNumber = numberOf(record.severityNumber) || undefined;
  const kept = {
    timeUnixNano: nanosOf(record.timeUnixNano),
    observedTimeUnixNano: nanosOf(record.observedTimeUnixNano),
    severityNumber,
    severityText: textOf(record.severityText),
    eventName: textOf(record.eventName),
    traceId: textOf(record.traceId),
    spanId: textOf(record.spanId),
    flags: record.flags || undefined,
    droppedAttributesCount: record.droppedAttributesCount || undefined,
  };
  const original = JSON.stringify({ ...kept, body, attributes, scope, resource });
  checkRecord(original);
  const { fields, extra, message, time } = liftFields({
    ...flat,
    ...flatten(attributes),
    ...(isObject(body) && flatten(body)),
  });
  const bodyText = typeof body === "string" ? body : body === null ? undefined : JSON.stringify(body);
  const text = (isObject(body) ? (message ?? bodyText) : (bodyText ?? message)) ?? "";
  if (message !== text) extra.message ??= message;
  extra.time ??= time;
  const level = LEVELS[Math.ceil((severityNumber ?? 0) / 4) - 1] ?? normalizeLevel(kept.severityText ?? "");
  const own = { "log.level": level, "trace.id": kept.traceId, "span.id": kept.spanId, "event.action": kept.eventName };
  for (const [name, value] of Object.entries(own)) if (value) fields[name] = value;
  fields["log.logger"] ??= scope.name;
  const parsed = enriched({
    time: kept.timeUnixNano ?? kept.observedTimeUnixNano,
    program: textOf(resource["service.name"]),
    message: text,
    fields,
    extra,
  });
  return draftOf({ ...parsed, original }, now, scope.name ?? "otlp");
}

function* drafts(request: unknown, now: number): Generator<Draft> {
  if (!isObject(request) || (!("resourceLogs" in request) && Object.keys(request).length > 0)) {
    throw new BadBody('the body is not an OTLP request: it has no "resourceLogs"');
  }
  for (const resourceLogs of listAt(request, "resourceLogs")) {
    const resource = pairs(resourceLogs.resource, "attributes");
    for (const scopeLogs of listAt(resourceLogs, "scopeLogs")) {
      const records = listAt(scopeLogs, "logRecords");
      if (records.length === 0) continue;
      const given = isObject(scopeLogs.scope) ? scopeLogs.scope : {};
      const scope = {
        name: textOf(given.name),
        version: textOf(given.version),
        attributes: pairs(given, "attributes"),
      };
      const origin = { resource, scope, flat: { ...flatten(resource), ...flatten(scope.attributes) } };
      for (const record of records) yield draft(record, origin, now);
    }
  }
}

/** OTLP/HTTP logs, in protobuf or JSON. The reply is in the request's form. */
export function otlpExchange({ push, maxBytes }: Call): Exchange {
  let json = push.contentType.endsWith("json");
  return {
    *read(body, writer) {
      json ||= !push.contentType.endsWith("protobuf") && body.toString("latin1", 0, 1) === "{";
      const request = json ? parseBody(decodeBytes(body), maxBytes)?.value : decodeOtlp(body, maxBytes);
      if (request === undefined) throw new NotJson();
      for (const event of drafts(request, push.now)) yield writer.write(event);
    },
    respond(result) {
      const headers = { "content-type": "application/x-protobuf" };
      if (isStored(result) || result.kind === "empty") return json ? Response.json({}) : new Response("", { headers });
      const [status, message] = explain(result);
      const code = RPC_CODES[status] ?? 2;
      if (json) return Response.json({ code, message }, { status });
      const writer = new BinaryWriter().tag(1, WireType.Varint).int32(code);
      return new Response(writer.tag(2, WireType.LengthDelimited).string(message).finish(), { status, headers });
    },
  };
}
