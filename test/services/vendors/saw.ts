import { isRecord, KEY, reply, tryJson, Vendor } from "./server.ts";

const FIELDS = ["ip", "method", "path", "payload", "raw", "source", "event_id"];

export class SAW extends Vendor {
  perMinute = 12;
  #seenAt = new Map();

  answer({ method, path, header, text }) {
    if (method !== "POST" || path !== "/ingest-log") return reply(404, {});
    if (header("x-api-key") !== KEY) return reply(401, { error: { code: "unauthorized" } });
    if (this.isOverRate(this.perMinute))
      return reply(429, { error: { code: "rate_limited", retry_after_seconds: 40 } });
    const event = header("content-type") === "application/json" ? tryJson(text) : { raw: text };
    const isKnown = ([name, value]) => FIELDS.includes(name) && typeof value === "string";
    if (!isRecord(event) || !Object.entries(event).every(isKnown)) return reply(400, {});
    const id = header("x-event-id") ?? event.event_id;
    if (this.#seenAt.get(id) > Date.now() - 30_000) {
      return reply(409, { error: { code: "replay_detected", message: "Duplicate", replay_window_seconds: 30 } });
    }
    if (id) this.#seenAt.set(id, Date.now());
    this.stored.push(event);
    return reply(200, { request_id: "req_1", incident_id: "inc_1", workflow_status: "COMPLETED" });
  }

  messageOf(event) {
    return event.raw.replace(/^\S+ \S+ \S+: /, "");
  }
}
