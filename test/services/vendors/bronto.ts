import { bytesOf, isRecord, isRfc3339, KEY, linesOf, reply, tryJson, Vendor } from "./server.ts";

export class Bronto extends Vendor {
  encodings = ["gzip", "zstd", "deflate"];

  answer({ method, path, header, text, wireBytes }) {
    if (method !== "POST" || path !== "/") return reply(400, { error: "wrong endpoint" });
    if (header("x-bronto-api-key") !== KEY) return reply(401);
    if (wireBytes > 10e6 || bytesOf(text) > 10e6) return this.offend("too large", reply(413));
    const events = linesOf(text).map(tryJson);
    const isSound = (event) => isRecord(event) && typeof event.message === "string";
    if (header("content-type") !== "application/json" || !events.every(isSound)) return reply(400);
    if (!events.every((event) => isRfc3339(event.timestamp))) this.offend("no timestamp");
    this.stored.push(...events);
    return reply(200);
  }
}
