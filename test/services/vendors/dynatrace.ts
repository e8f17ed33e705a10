import { bytesOf, isRecord, isRfc3339, KEY, reply, tryJson, Vendor } from "./server.ts";

const TIMESTAMP_KEYS = "@timestamp _timestamp date eventtime published_date syslog.timestamp timestamp".split(" ");
const CONTENT_KEYS = ["body", "content", "message", "payload"];
const SEVERITY_KEYS = ["level", "loglevel", "severity", "status", "syslog.severity"];
const SEVERITIES = Object.entries({
  ...{ emerg: "EMERGENCY", f: "EMERGENCY", e: "ERROR", a: "ALERT", c: "CRITICAL", s: "SEVERE", w: "WARN" },
  ...{ n: "NOTICE", i: "INFO", d: "DEBUG", trace: "DEBUG", verbose: "DEBUG" },
});

const failed = (code) => reply(code, { error: { code, message: "failed" } });

export class Dynatrace extends Vendor {
  contentBytes = 8192;
  /** Which events count as invalid, beyond those that are too old. */
  isInvalid = (_event) => false;

  connection(more = {}) {
    return super.connection({ url: `${this.url}/e/abc123`, ...more });
  }

  answer({ method, path, header, text }) {
    if (path !== "/e/abc123/api/v2/logs/ingest") return failed(404);
    if (method !== "POST") return failed(501);
    if (header("authorization") !== `Api-Token ${KEY}`) return failed(401);
    if (bytesOf(text) > 5e6) return this.offend("too large", failed(413));
    const events = [tryJson(text)].flat();
    if (header("content-type") !== "application/json; charset=utf-8" || !events.every(isRecord)) return failed(400);
    if (events.length > 50_000) return this.offend("too many", failed(413));
    const kept = events.map((event) => this.#read(event)).filter((event) => event && !this.isInvalid(event));
    this.stored.push(...kept);
    if (kept.length === events.length) return reply(204);
    return reply(200, { details: { code: 200, message: "Some events were not ingested" } });
  }

  #read(event) {
    const only = (keys) => {
      const present = keys.filter((key) => key in event);
      if (present.length > 1) this.offend(`both ${present}`);
      return event[present[0]];
    };
    const [time, content, severity] = [TIMESTAMP_KEYS, CONTENT_KEYS, SEVERITY_KEYS].map(only);
    if (typeof time !== "number" && !isRfc3339(time)) this.offend("unparsed timestamp");
    const ms = new Date(time).getTime();
    if (ms < Date.now() - 24 * 3_600_000) return this.offend("dropped as too old");
    if (bytesOf(content) > this.contentBytes) this.offend("content trimmed");
    // dt.auth.origin is added to each.
    if (Object.keys(event).length + 1 > 50) this.offend("too many attributes");
    for (const [key, value] of Object.entries(event)) {
      if (typeof value !== "string") this.offend(`${key} is not a string`);
      else if (!CONTENT_KEYS.includes(key) && bytesOf(value) > 250) this.offend(`${key} trimmed`);
    }
    const loglevel = SEVERITIES.find(([start]) => severity?.toLowerCase().startsWith(start))?.[1] ?? "NONE";
    return { ...event, content, loglevel, timestamp: ms > Date.now() + 600_000 ? Date.now() : ms };
  }

  messageOf(event) {
    return event.content;
  }
}
