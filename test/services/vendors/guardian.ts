import { bytesOf, KEY, linesOf, reply, tryJson, Vendor } from "./server.ts";

const TYPES = [
  "application/json",
  "application/x-ndjson",
  "application/jsonl",
  "text/plain",
  "application/octet-stream",
];

export class Guardian extends Vendor {
  encodings = ["gzip", "br", "deflate"];
  #replies = new Map();

  answer({ method, path, header, text }) {
    const traceId = crypto.randomUUID();
    const failed = (status, error, more = {}, headers = {}) => reply(status, { error, traceId, ...more }, headers);
    if (method !== "POST" || path !== "/api/ingest") return failed(404, "Not found");
    const key = header("authorization")?.replace(/^Bearer /, "") ?? header("x-api-key");
    if (!key) return failed(401, "Missing authentication");
    if (key !== KEY) return failed(403, "Invalid API key");
    if (this.isOverRate(120)) return failed(429, "Too many requests", { retryAfter: 45 }, { "Retry-After": "45" });
    if (bytesOf(text) > 52_428_800) return this.offend("too large", failed(413, "Payload too large"));
    if (!TYPES.includes(header("content-type"))) return failed(415, "Unsupported content type");
    const id = header("idempotency-key");
    if (id && !/^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/i.test(id)) {
      return failed(400, "Not a UUID v4");
    }
    if (this.#replies.has(id)) return reply(202, this.#replies.get(id), { "X-Idempotent-Replay": "true" });
    this.stored.push(...linesOf(text).map((line) => tryJson(line) ?? { message: line }));
    const body = { status: "accepted", message: "Ingest pipeline running", traceId };
    if (id) this.#replies.set(id, body);
    return reply(202, body);
  }
}
