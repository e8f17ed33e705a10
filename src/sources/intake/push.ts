import { setImmediate as nextTurn } from "node:timers/promises";
import type { Documents } from "../../events/documents.ts";
import { decodeBytes } from "../../events/formats/decode.ts";
import { createClock } from "../../events/formats/time.ts";
import { BadBody, type BodyForm, type PushResult, type Refusal } from "../../services/dialect.ts";
import { sha256 } from "../../system/secrets.ts";
import type { BodyPool, Received } from "./body-pool.ts";
import type { Channel } from "./channel.ts";
import { decompress } from "./decompress.ts";
import type { Fate, Parcel } from "./inbox.ts";
import { NotJson, TooLarge } from "./json-shape.ts";
import { bulkExchange } from "./protocols/bulk.ts";
import { type Call, charsetOf, type Exchange, WRITTEN } from "./protocols/exchange.ts";
import { otlpExchange } from "./protocols/otlp.ts";
import { recordsExchange } from "./protocols/records.ts";
import type { Routed } from "./routing.ts";
import type { Writer } from "./writer.ts";

const IDEMPOTENCY_WINDOW_MS = 24 * 3_600_000;
const RETRY_SECONDS = 5;
/** Between slices of this size other work gets a turn, such as a health check. */
const SLICE_BYTES = 2 ** 20;
/** Documents are larger than their records, and one long header can be copied into each. This bounds them. */
const documentsLimit = (maxBytes: number) => Math.max(6 * maxBytes, 2 ** 25);

const FAILURES: Record<Exclude<Fate, "stored" | "repeat">, PushResult> = {
  full: { kind: "rate-limited", retryAfterSeconds: RETRY_SECONDS },
  "no-task": { kind: "unavailable", reason: 'no task reads this channel; start one with "source": "intake"' },
  failed: { kind: "unavailable", reason: "the spool cannot be written; see the bridge's status" },
};

function openExchange(call: Call, form: BodyForm): Exchange {
  if (call.route.protocol) return call.route.protocol(call);
  if (form === "bulk") return bulkExchange(call);
  return form === "otlp" ? otlpExchange(call) : recordsExchange(call, form);
}

/** One HTTP request on its way to the spool. */
export class HttpPush {
  readonly #request: Request;
  readonly #channel: Channel;
  readonly #access: Routed["access"];
  readonly #pool: BodyPool;
  readonly #call: Call;
  readonly #refused: Refusal[] = [];
  #exchange: Exchange;
  #accepted = 0;

  constructor(
    request: Request,
    { path, query }: { path: string; query: URLSearchParams },
    routed: Routed,
    pool: BodyPool,
  ) {
    const { channel, route, access } = routed;
    const { headers } = request;
    const now = Date.now();
    const contentType = (headers.get("content-type") ?? "").replace(/;.*/, "").trim().toLowerCase();
    [this.#request, this.#channel, this.#access] = [request, channel, access];
    this.#pool = pool;
    this.#call = {
      channel: channel.name,
      dialect: channel.dialect,
      route,
      path,
      push: { headers, query, contentType, id: crypto.randomUUID(), now },
      clock: createClock({ zone: channel.zone, reference: now, dateOrder: channel.dialect.dateOrder }),
      maxBytes: Math.min(channel.config.max_body_bytes, channel.dialect.maxBytes ?? Infinity),
      context: typeof access === "object" ? access.context : undefined,
    };
    this.#exchange = openExchange(this.#call, typeof route.form === "string" ? route.form : "auto");
  }

  async answer(): Promise<Response> {
    const result =
      this.#admit() ?? (await this.#pool.with(this.#request, this.#call.maxBytes, (body) => this.#store(body)));
    if (result === "too-slow") {
      const error = "the body did not arrive within intake.request_timeout_ms; nothing is stored";
      return Response.json({ error }, { status: 408, headers: { connection: "close" } });
    }
    const response = this.#exchange.respond(result);
    if (result.kind === "rate-limited") response.headers.set("retry-after", String(result.retryAfterSeconds));
    if (result.kind === "unavailable") response.headers.set("retry-after", String(RETRY_SECONDS));
    return response;
  }

  /** The refusal that needs no body, if there is one. */
  #admit(): PushResult | undefined {
    const { push, maxBytes } = this.#call;
    if (typeof this.#access === "string") return { kind: this.#access };
    const allowance = this.#access.rate?.count(push.now);
    push.rate = allowance?.rate;
    if (allowance && !allowance.allowed) {
      return { kind: "rate-limited", retryAfterSeconds: Math.ceil((allowance.rate.resetsAt - push.now) / 1000) };
    }
    const bytes = Number(push.headers.get("content-length"));
    if (bytes > maxBytes) return { kind: "too-large", maxBytes, bytes };
    const obstacle = this.#channel.inbox.obstacle();
    return obstacle && FAILURES[obstacle];
  }

  async #store(body: Received): Promise<PushResult | "too-slow"> {
    if (body === "too-slow") return body;
    if (body === "no-room") return { kind: "rate-limited", retryAfterSeconds: 1 };
    if (body === "too-large") return { kind: body, maxBytes: this.#call.maxBytes };
    const { promise, resolve, reject } = Promise.withResolvers<PushResult>();
    this.#channel.inbox.submit({
      pack: async (writer) => {
        try {
          const packed = await this.#pack(body, writer);
          if ("documents" in packed) return packed;
          resolve(packed);
        } catch (error) {
          if (error instanceof TooLarge) resolve({ kind: "too-large", maxBytes: this.#call.maxBytes });
          else if (!(error instanceof BadBody)) reject(error);
          else resolve({ kind: "bad-body", reason: error.message, syntax: error instanceof NotJson });
        }
        return undefined;
      },
      finish: (kind) => {
        const counts = { accepted: this.#accepted, refused: this.#refused };
        resolve(kind === "stored" || kind === "repeat" ? { kind, ...counts } : FAILURES[kind]);
      },
    });
    return promise;
  }

  async #pack(received: Buffer, writer: Writer): Promise<Parcel | PushResult> {
    const { route, push, dialect, maxBytes } = this.#call;
    const plain = await decompress(received, push.headers.get("content-encoding"), maxBytes);
    if (plain !== received) this.#pool.heap.passed(plain?.length ?? maxBytes);
    if (!plain) throw new TooLarge();
    const body = this.#chooseForm(plain);
    const maxRecords = Math.min(this.#channel.config.max_events, route.maxRecords ?? Infinity);
    const documents = await this.#encode(body, writer, maxRecords);
    if (!documents) return { kind: "too-many", maxRecords };

    const refused = this.#refused;
    if (refused.length > 0 && route.allOrNothing) return { kind: "invalid", refused };
    if (documents.count === 0) return refused.length > 0 ? { kind: "stored", accepted: 0, refused } : { kind: "empty" };
    const given = push.headers.get("idempotency-key") || push.headers.get("x-event-id") || undefined;
    const identity = this.#exchange.identify ? this.#exchange.identify(given, body) : given;
    const { gaps } = this.#exchange;
    if (!identity) return { documents, gaps };
    const key = sha256(JSON.stringify([this.#channel.name, identity])).slice(0, 32);
    const expiresAt = push.now + (dialect.idempotencyWindowMs ?? IDEMPOTENCY_WINDOW_MS);
    return { documents, gaps, receipt: { key, expiresAt } };
  }

  /** Lets a route pick its form by the body. Gives the body to read in that form. */
  #chooseForm(body: Buffer): Buffer {
    const { route, push } = this.#call;
    if (typeof route.form === "string") return body;
    const choice = route.form(push, decodeBytes(body, charsetOf(push)));
    this.#exchange = openExchange(this.#call, typeof choice === "string" ? choice : choice.form);
    // The byte-order mark overrides the charset that the request names.
    return typeof choice === "string" ? body : Buffer.from(`\ufeff${choice.text}`);
  }

  /** Undefined past `maxRecords`. */
  async #encode(body: Buffer, writer: Writer, maxRecords: number): Promise<Documents | undefined> {
    const { buffer } = writer;
    const limit = documentsLimit(this.#call.maxBytes);
    buffer.clear();
    let pauseAt = SLICE_BYTES;
    for (const item of this.#exchange.read(body, writer)) {
      const index = this.#accepted + this.#refused.length;
      if (index === maxRecords) return undefined;
      if (typeof item === "object") {
        this.#refused.push({ index, reason: item.reason });
        continue;
      }
      this.#accepted++;
      if (item !== WRITTEN) buffer.add(item);
      if (buffer.length > limit) throw new TooLarge();
      if (buffer.length < pauseAt) continue;
      pauseAt = buffer.length + SLICE_BYTES;
      // Else the heap grows to several times what a large request holds.
      Bun.gc(false);
      this.#pool.heap.passed(SLICE_BYTES);
      await nextTurn();
    }
    this.#pool.heap.passed(buffer.length % SLICE_BYTES);
    return buffer.take();
  }
}
