import { bytesOf, isRecord, isRfc3339, KEY, reply, tryJson, Vendor } from "./server.ts";

const LEVELS = ["trace", "debug", "info", "warn", "error", "fatal"];
const PARAMETERS = ["limit", "level", "q", "metaKey", "metaValue", "streamId"];

const ok = (data) => reply(200, { success: true, data });
const failed = (status, code) => reply(status, { success: false, error: { code, message: code.toLowerCase() } });
const isUtc = (time) => isRfc3339(time) && time.endsWith("Z");
const compare = (a, b) => (a < b ? -1 : Number(a > b));

export class LogRack extends Vendor {
  scopes = ["ingest:write", "query:read", "streams:read"];
  streams = [
    { id: "s1", name: "web" },
    { id: "s2", name: "jobs" },
  ];
  /** The page's words say that the tail goes by `timestamp`, and its example by `ingestedAt`. */
  tailBy = "ingestedAt";
  isInvalid = (_event) => false;

  add(ms, message, more = {}) {
    const id = `log${String(this.stored.length).padStart(7, "0")}`;
    const [timestamp, ingestedAt] = [new Date(ms).toISOString(), new Date().toISOString()];
    this.stored.push({ id, timestamp, ingestedAt, level: "info", message, metadata: {}, ...more });
  }

  answer(call) {
    if (!call.header("authorization")) return failed(401, "MISSING_AUTH");
    if (call.header("authorization") !== `Bearer ${KEY}`) return failed(401, "INVALID_API_KEY");
    const [scope, serve] =
      {
        "POST /api/ingest": ["ingest:write", () => this.#ingest(call)],
        "GET /api/logs": ["query:read", () => this.#logs(call.query)],
        "GET /api/tail": ["query:read", () => this.#tail(call.query)],
        "GET /api/streams": ["streams:read", () => ok({ streams: this.streams, total: this.streams.length })],
      }[`${call.method} ${call.path}`] ?? [];
    if (!serve) return failed(404, "NOT_FOUND");
    return this.scopes.includes(scope) ? serve() : failed(403, "INSUFFICIENT_SCOPE");
  }

  #ingest({ text }) {
    const body = tryJson(text);
    if (body === undefined) return failed(400, "INVALID_JSON");
    if (!Array.isArray(body.events) || body.events.length === 0) return failed(400, "VALIDATION_ERROR");
    if (body.events.length > 1000) return this.offend("too many", failed(400, "BATCH_TOO_LARGE"));
    const errors = [];
    for (const [index, event] of body.events.entries()) {
      const { message, level, ts, metadata = {}, streamName, streamId } = event;
      const sound = message && bytesOf(message) <= 65_536 && LEVELS.includes(level) && isUtc(ts) && isRecord(metadata);
      if (!sound || (streamName && streamId) || this.isInvalid(event)) errors.push({ index, reason: "Invalid event" });
      else this.add(Date.parse(ts), message, { level, metadata, streamName });
    }
    const counts = { acceptedCount: body.events.length - errors.length, rejectedCount: errors.length };
    return ok(errors.length > 0 ? { ...counts, errors } : counts);
  }

  /** The logs that pass the query's filters, or the error. */
  #filter(query, own) {
    const [q, key, value, stream] = ["q", "metaKey", "metaValue", "streamId"].map((name) => query.get(name));
    const levels = query.getAll("level");
    const unknown = [...query.keys()].some((name) => ![...PARAMETERS, ...own].includes(name));
    if (unknown || Number(query.get("limit")) > 500 || q?.length > 200 || (value && !key)) {
      return this.offend("a bad parameter", failed(400, "VALIDATION_ERROR"));
    }
    if (stream && !this.streams.some(({ id }) => id === stream)) return failed(404, "STREAM_NOT_FOUND");
    return this.stored.filter(
      (log) =>
        (levels.length === 0 || levels.includes(log.level)) &&
        (!q || log.message.toLowerCase().includes(q.toLowerCase())) &&
        (!key || (key in log.metadata && (!value || String(log.metadata[key]) === value))) &&
        (!stream || log.streamId === stream),
    );
  }

  #logs(query) {
    const logs = this.#filter(query, ["start", "end", "cursor", "order"]);
    if (logs instanceof Response) return logs;
    const start = query.get("start") ?? new Date(Date.now() - 3_600_000).toISOString();
    const end = query.get("end") ?? new Date().toISOString();
    if (![start, end].every(isUtc) || start >= end) return failed(400, "VALIDATION_ERROR");
    const sign = query.get("order") === "asc" ? 1 : -1;
    const place = (log) => `${log.timestamp} ${log.id}`;
    const after = query.has("cursor") && atob(query.get("cursor"));
    const found = logs
      .filter((log) => log.timestamp >= start && log.timestamp < end)
      .filter((log) => !after || sign * compare(place(log), after) > 0)
      .sort((a, b) => sign * compare(place(a), place(b)));
    const limit = Number(query.get("limit") ?? 100);
    const items = found.slice(0, limit);
    const nextCursor = found.length > limit ? btoa(place(items.at(-1))) : null;
    return ok({ items, nextCursor, pageInfo: { limit, returned: items.length } });
  }

  #tail(query) {
    const logs = this.#filter(query, ["since"]);
    if (logs instanceof Response) return logs;
    if (!isUtc(query.get("since"))) return failed(400, "MISSING_SINCE");
    const items = logs
      .filter((log) => log[this.tailBy] > query.get("since"))
      .sort((a, b) => compare(a[this.tailBy], b[this.tailBy]))
      .slice(0, Number(query.get("limit") ?? 200));
    return ok({ items, nextSince: items.at(-1)?.[this.tailBy] ?? new Date().toISOString(), count: items.length });
  }
}
