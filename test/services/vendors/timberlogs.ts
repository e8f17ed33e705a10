import { isRecord, KEY, reply, tryJson, Vendor } from "./server.ts";

const between = (text, min, max) => typeof text === "string" && text.length >= min && text.length <= max;
const optional = (test) => (value) => value === undefined || test(value);
const string = optional((value) => typeof value === "string");

const SCHEMA = {
  level: (level) => ["debug", "info", "warn", "error"].includes(level),
  message: (text) => between(text, 1, 10_000),
  source: (text) => between(text, 1, 100),
  environment: (name) => ["development", "staging", "production"].includes(name),
  ...{ dataset: string, version: string, userId: string, sessionId: string, requestId: string },
  ...{ errorName: string, errorStack: string, flowId: string },
  data: optional(isRecord),
  tags: optional((tags) => Array.isArray(tags) && tags.length <= 20 && tags.every((tag) => between(tag, 0, 50))),
  timestamp: optional((ms) => Number.isInteger(ms) && ms > 1e11 && ms < 1e14),
  stepIndex: optional((step) => step >= 0 && step <= 1000),
};

export class Timberlogs extends Vendor {
  perMinute = 60;
  isInvalid = (_log) => false;

  answer({ method, path, header, text }) {
    if (method !== "POST" || path !== "/v1/logs") return reply(404, { error: "Not found" });
    if (header("authorization") !== `Bearer ${KEY}`) return reply(401, { error: "Unauthorized" });
    if (this.isOverRate(this.perMinute)) return reply(429, { error: "Rate limit exceeded", retryAfter: 20 });
    const body = tryJson(text);
    const logs = [body?.logs ?? body].flat();
    const isValid = (log) =>
      isRecord(log) && Object.entries(SCHEMA).every(([name, test]) => test(log[name])) && !this.isInvalid(log);
    if (logs.length < 1 || logs.length > 100 || !logs.every(isValid)) {
      return reply(400, { error: "Validation failed", issues: [] });
    }
    if (logs.some((log) => Object.keys(log).some((name) => !(name in SCHEMA)))) this.offend("a field was dropped");
    this.stored.push(...logs);
    return reply(200, { success: true, count: logs.length, timestamp: Date.now() });
  }
}
