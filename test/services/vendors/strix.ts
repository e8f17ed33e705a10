import { bytesOf, isRecord, isRfc3339, KEY, linesOf, reply, tryJson, Vendor } from "./server.ts";

/** Which ends of a range count is not published, so a test can choose. */
export const ENDS = {
  both: (ms, start, end) => ms >= start && ms <= end,
  start: (ms, start, end) => ms >= start && ms < end,
  end: (ms, start, end) => ms > start && ms <= end,
};

export class Strix extends Vendor {
  ends = ENDS.both;
  rowLimit = 1000;
  /** Whether rows have a `log_id`. */
  ids = true;

  add(ms, message, more = {}) {
    this.stored.push({ timestamp: new Date(ms).toISOString(), message, ...more, ...this.#id() });
  }

  #id() {
    return this.ids ? { log_id: crypto.randomUUID() } : {};
  }

  answer({ method, path, header, text }) {
    if (header("authorization") !== `Bearer ${KEY}` && header("x-api-key") !== KEY)
      return reply(401, { success: false });
    if (method !== "POST" || header("content-type") !== "application/json") return reply(400, { success: false });
    if (path === "/api/v1/query") return this.#query(tryJson(text) ?? {});
    if (path !== "/api/v1/ingest") return reply(404, { success: false });
    if (bytesOf(text) > 209_715_200) return this.offend("too large", reply(413, { success: false }));
    const logs = [tryJson(text) ?? linesOf(text).map(tryJson)].flat();
    if (logs.length === 0 || !logs.every(isRecord)) return reply(400, { success: false, error: "Invalid JSON" });
    this.stored.push(...logs.map((log) => ({ ...log, ...this.#id() })));
    return reply(200, { success: true });
  }

  #query({ query, fractal_id, start, end }) {
    const [, field, value] = /^(\w+)=(\S+)/.exec(query) ?? [];
    if (!(field || query === "*") || ![start, end].every(isRfc3339) || start > end) {
      return reply(400, { success: false, error: "cannot parse the query" });
    }
    if (fractal_id && fractal_id !== "fractal-1")
      return reply(403, { success: false, error: "not this key's fractal" });
    if (query.includes("count()")) return reply(200, { success: true, results: [{ count: 0 }], is_aggregated: true });
    const [from, to] = [Date.parse(start), Date.parse(end)];
    const found = this.stored
      .filter((log) => this.ends(Date.parse(log.timestamp), from, to) && (!field || log[field] === value))
      .reverse();
    // Neither the order of a row's keys nor the spelling of its time is published. This spelling is ClickHouse's.
    const results = found.slice(0, this.rowLimit).map((log) => {
      const entries = Object.entries({ ...log, timestamp: log.timestamp.replace("T", " ").replace("Z", "") });
      return Object.fromEntries(this.requests.length % 2 ? entries.reverse() : entries);
    });
    const limit_hit = found.length > this.rowLimit ? "search" : "";
    return reply(200, { success: true, results, count: results.length, query, is_aggregated: false, limit_hit });
  }
}
