// The servers in this folder are written from the vendors' published pages. They import nothing from src.
import { brotliDecompressSync, gunzipSync, inflateSync, zstdDecompressSync } from "node:zlib";

export const KEY = "right-key-0123456789";

const DECODERS = { gzip: gunzipSync, deflate: inflateSync, br: brotliDecompressSync, zstd: zstdDecompressSync };
const RFC_3339 = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/;

export const reply = (status, body?, headers = {}) =>
  body === undefined ? new Response(null, { status, headers }) : Response.json(body, { status, headers });

export const isRecord = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
export const isRfc3339 = (value) => typeof value === "string" && RFC_3339.test(value);
export const bytesOf = (text) => Buffer.byteLength(text);
export const linesOf = (text) => text.split("\n").filter((line) => line.trim());

export function tryJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** A vendor's service on a loopback port. A subclass gives `answer`, and `messageOf` for a stored event. */
export class Vendor {
  /** The events that the service holds. */
  stored = [];
  /** What the service would have trimmed, dropped or replaced without a word, and limits that a client ran into. */
  offences = [];
  requests = [];
  /** Each takes one request in the service's place. One that gives nothing lets the service answer after all. */
  script = [];
  /** Like a script that never runs out. */
  intercept = undefined;
  /** The content encodings that the service reads. */
  encodings = [];
  #hits = [];
  #server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    idleTimeout: 0,
    maxRequestBodySize: 2 ** 28,
    fetch: (request) => this.#serve(request),
  });

  url = this.#server.url.origin;

  async #serve(request) {
    const { pathname: path, searchParams: query } = new URL(request.url);
    const wire = Buffer.from(await request.arrayBuffer());
    const encoding = request.headers.get("content-encoding");
    if (encoding && !this.encodings.includes(encoding)) return this.offend(`encoding ${encoding}`, reply(400, {}));
    const text = new TextDecoder("utf-8", { fatal: true }).decode(encoding ? DECODERS[encoding](wire) : wire);
    if (/(?<!\\)(\\\\)*\\ud[89a-f]/i.test(text)) this.offend("half of a character");
    const header = (name) => request.headers.get(name);
    const call = { method: request.method, path, query, header, text, wireBytes: wire.length };
    this.requests.push(call);
    return (await (this.script.shift() ?? this.intercept)?.(call)) ?? this.answer(call);
  }

  offend(what, response?) {
    this.offences.push(what);
    return response;
  }

  /** Counts a request, and tells whether it is one too many for the last minute. */
  isOverRate(perMinute) {
    this.#hits = this.#hits.filter((at) => at > Date.now() - 60_000);
    if (this.#hits.length >= perMinute) return this.offend("over the rate limit", true);
    this.#hits.push(Date.now());
    return false;
  }

  messageOf(event) {
    return event.message;
  }

  get messages() {
    return this.stored.map((event) => this.messageOf(event));
  }

  /** The keys of a connection to this server. */
  connection(more = {}) {
    return { service: this.constructor.name.toLowerCase(), url: this.url, key: KEY, ...more };
  }

  [Symbol.dispose]() {
    this.#server.stop(true);
  }
}
