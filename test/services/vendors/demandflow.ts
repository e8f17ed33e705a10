import { bytesOf, isRecord, isRfc3339, KEY, linesOf, reply, tryJson, Vendor } from "./server.ts";
import { ENDS } from "./strix.ts";

export const TOKEN = "user-token-0123456789";

const PREFIX = "SUB:acme|LOGSOURCE:edge|TS:";
const CAPS = { message: 2000, host: 200, user: 200, action: 200, tags: 20 };
const CHOICES = {
  severity: ["debug", "info", "notice", "warn", "error", "critical"],
  category: ["auth", "network", "app", "system", "audit", "other"],
  outcome: ["success", "failure", "unknown"],
};

export const ndjson = (text) => new Response(text, { headers: { "content-type": "application/x-ndjson" } });

export class DemandFlow extends Vendor {
  ends = ENDS.both;
  isInvalid = (_event) => false;
  /** The shape of an item of `errors` is not published. */
  errorOf = (index) => ({ index, reason: "Rejected event" });

  connection(more = {}) {
    const query = { query_url: `${this.url}/rest`, query_token: TOKEN, subscription: "acme", log_source: "edge" };
    return super.connection({ ...query, ...more });
  }

  add(ms, message, more = {}) {
    const raw = { timestamp: new Date(ms).toISOString(), message, ...more };
    const envelope = Object.entries(raw).filter(([name]) => name in CAPS || name in CHOICES || name === "timestamp");
    const id = crypto.randomUUID();
    const defaults = { severity: "info", category: "other", outcome: "unknown" };
    this.stored.push({
      id,
      entity: "LOG",
      comboKey: `${PREFIX}${ms}|${id}`,
      ...defaults,
      ...Object.fromEntries(envelope),
      raw,
    });
  }

  answer(call) {
    if (call.method !== "POST") return reply(405, {});
    if (call.path === "/rest/v1/query") return this.#query(call);
    return call.path === "/" ? this.#ingest(call) : reply(404, {});
  }

  #ingest({ header, text }) {
    if (header("x-df-source-key") !== KEY) return reply(401, { error: "Invalid key" });
    const lines = linesOf(text);
    if (lines.length > 500 || bytesOf(text) > 1e6)
      return this.offend("past a limit", reply(400, { error: "Too large" }));
    if (header("content-type") !== "application/x-ndjson" || text.startsWith("["))
      return reply(400, { error: "Malformed" });
    const errors = [];
    for (const [index, line] of lines.entries()) {
      const event = tryJson(line);
      if (!isRecord(event) || bytesOf(line) > 100_000 || this.isInvalid(event)) {
        errors.push(this.errorOf(index));
        continue;
      }
      if (!isRfc3339(event.timestamp)) this.offend("timestamp replaced");
      for (const name in CAPS) if (event[name]?.length > CAPS[name]) this.offend(`${name} capped`);
      for (const name in CHOICES)
        if (name in event && !CHOICES[name].includes(event[name])) this.offend(`${name} replaced`);
      this.add(Date.parse(event.timestamp), event.message, event);
    }
    return reply(errors.length > 0 ? 207 : 200, {
      accepted: lines.length - errors.length,
      rejected: errors.length,
      errors,
    });
  }

  #query({ header, text }) {
    if (header("authorization") !== `Bearer ${TOKEN}`) return reply(401, { message: "Unauthorized" });
    const lines = tryJson(text);
    if (!Array.isArray(lines)) return reply(400, { message: "The body must be an array" });
    const bytes = Buffer.from(
      lines.flatMap((line) => this.#run(line).map((row) => `${JSON.stringify(row)}\n`)).join(""),
    );
    let sent = 0;
    // The parts end anywhere, also within a character.
    const pull = (stream) => {
      if (sent >= bytes.length) return stream.close();
      stream.enqueue(bytes.subarray(sent, sent + 16_381));
      sent += 16_381;
    };
    return ndjson(new ReadableStream({ pull }));
  }

  #run({ entity, comboKey, query, tsStart = 0, tsEnd = Infinity, filter, limit }) {
    if (entity !== "LOG" || comboKey !== "comboKey" || !query?.endsWith("TS:")) {
      return [{ _type: "error", message: "Bad query line", entity, source: query }];
    }
    const scanned = this.stored.filter(
      (log) => log.comboKey.startsWith(query) && this.ends(Date.parse(log.timestamp), tsStart, tsEnd),
    );
    const textOf = (log) => (filter.field === "*" ? JSON.stringify(log) : String(log[filter.field])).toLowerCase();
    const matched = scanned.filter((log) => !filter || textOf(log).includes(filter.term.toLowerCase())).reverse();
    const rows = matched.slice(0, limit);
    return filter
      ? [...rows, { _meta: true, _type: "scan", entity, scanned: scanned.length, matched: rows.length }]
      : rows;
  }
}
