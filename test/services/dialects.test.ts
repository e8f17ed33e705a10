import { describe, expect, test } from "bun:test";
import { brotliCompressSync, deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import { intakeSchema } from "../../src/config/intake.ts";
import { intakeParams } from "../../src/sources/intake/params.ts";
import { startIntake } from "../../src/sources/intake/server.ts";
import { createIntakeSource } from "../../src/sources/intake/source.ts";
import { log, numbered, Shelf } from "./support.ts";

const KEY = "channel-key";
const JSON_TYPE = { "content-type": "application/json" };
const NDJSON_TYPE = { "content-type": "application/x-ndjson" };
const ISO = "2025-03-01T12:00:00.250Z";
const MS = Date.parse(ISO);
const NANOS = `${MS}000000`;
const UUID = expect.stringMatching(/^[\da-f-]{36}$/);
const TEXT = expect.any(String);

const lines = (records) => records.map((record) => JSON.stringify(record)).join("\n");
const bearer = (key) => ({ authorization: `Bearer ${key}` });

/** For each service: its path, its key header, and a request that it takes. */
const CLIENTS = {
  bronto: ["/", (key) => ({ "x-bronto-api-key": key }), { message: "hi" }],
  demandflow: ["/", (key) => ({ "x-df-source-key": key, ...NDJSON_TYPE }), { message: "hi" }],
  dynatrace: ["/e/env1/api/v2/logs/ingest", (key) => ({ authorization: `Api-Token ${key}` }), { content: "hi" }],
  guardian: ["/api/ingest", bearer, { message: "hi" }],
  lograck: ["/api/ingest", bearer, { events: [{ message: "hi", level: "info" }] }],
  saw: ["/ingest-log", (key) => ({ "x-api-key": key }), { raw: "hi" }],
  strix: ["/api/v1/ingest", bearer, { message: "hi" }],
  timberlogs: ["/v1/logs", bearer, { level: "info", message: "hi", source: "shop", environment: "staging" }],
};

/** The real intake with one channel, and a task that reads it. */
async function open(dialect, channel = {}) {
  const parsed = intakeSchema.parse({ channels: { apps: { key: KEY, dialect, timezone: "UTC", ...channel } } });
  const intake = await startIntake({ config: { intake: { ...parsed, port: 0 } }, log });
  const [shelf, stop] = [new Shelf(), new AbortController()];
  const source = createIntakeSource(intakeParams.parse({ channel: "apps" }), shelf.context(), intake);
  const reading = shelf.fill(source, stop.signal);
  const [usualPath, keyHeader, usualBody] = CLIENTS[dialect];

  async function post(
    body = usualBody,
    { path = usualPath, query = "", key = KEY, headers = {}, method = "POST" } = {},
  ) {
    const isJson = typeof body === "object" && !ArrayBuffer.isView(body);
    const response = await fetch(`http://127.0.0.1:${intake.port}${path}${query}`, {
      method,
      // curl's content type, when it is given none.
      headers: {
        ...(isJson ? JSON_TYPE : { "content-type": "application/x-www-form-urlencoded" }),
        ...(key && keyHeader(key)),
        ...headers,
      },
      body: isJson ? JSON.stringify(body) : body,
    });
    const text = await response.text();
    return { status: response.status, headers: Object.fromEntries(response.headers), body: text && JSON.parse(text) };
  }

  async function stopTask() {
    stop.abort();
    await reading;
  }

  return { shelf, post, stopTask, [Symbol.asyncDispose]: () => stopTask().then(intake.close) };
}

describe.each([
  ["bronto", { success: 200, tooLarge: 413 }],
  ["demandflow", { success: 200, tooLarge: 400 }],
  ["dynatrace", { success: 204, tooLarge: 413 }],
  ["guardian", { success: 202, tooLarge: 413, wrongKey: 403 }],
  ["lograck", { success: 200, tooLarge: 413 }],
  ["saw", { success: 200, tooLarge: 413 }],
  ["strix", { success: 200, tooLarge: 413 }],
  ["timberlogs", { success: 200, tooLarge: 413 }],
])("the dialect %s", (dialect, { success, tooLarge, wrongKey = 401 }) => {
  test("stores only what it answers with success", async () => {
    await using api = await open(dialect, { max_body_bytes: 2000 });
    const statusOf = async (...request) => (await api.post(...request)).status;
    expect(await statusOf()).toBe(success);
    expect(await statusOf(undefined, { key: null })).toBe(401);
    expect(await statusOf(undefined, { key: "wrong" })).toBe(wrongKey);
    expect(await statusOf({ message: "x".repeat(2000) })).toBe(tooLarge);
    expect(await statusOf("not gzip", { headers: { "content-encoding": "gzip" } })).toBe(400);
    api.shelf.full = true;
    expect(await api.post()).toMatchObject({ status: 429, headers: { "retry-after": TEXT } });
    api.shelf.full = false;
    await api.stopTask();
    expect(await statusOf()).toBe(503);
    expect(api.shelf.messages).toEqual(["hi"]);
  });
});

describe("Bronto's dialect", () => {
  const body = lines([{ timestamp: ISO, message: "one", user: "ann" }, { message: "two" }]);

  test.each([
    ["identity", (text) => text],
    ["gzip", gzipSync],
    ["zstd", zstdCompressSync],
    ["deflate", deflateSync],
  ])("takes JSON lines in the encoding %s, and keeps the dataset", async (encoding, compress) => {
    await using api = await open("bronto");
    const headers = {
      ...JSON_TYPE,
      "content-encoding": encoding,
      "x-bronto-dataset": "shop",
      "x-bronto-collection": "eu",
    };
    expect((await api.post(compress(body), { headers })).status).toBe(200);
    expect(api.shelf.documents).toMatchObject([
      {
        message: "one",
        "@timestamp": NANOS,
        "user.name": "ann",
        "extra.dataset_s": "shop",
        "extra.collection_s": "eu",
      },
      { message: "two" },
    ]);
  });

  test.each([
    ["nested JSON", '{"message":"m","cart":{"size":2}}', { "extra.cart.size_i": 2 }],
    ["a JSON array", '[{"message":"m"}]', { message: "m" }],
    ["RFC 5424", `<11>1 ${ISO} db-1 pg 42 - - down`, { message: "down", "log.level": "error", "@timestamp": NANOS }],
    ["logfmt", 'level=warn msg="slow disk" took=9', { message: "slow disk", "log.level": "warning" }],
    ["logfmt in a message", '{"message":"level=warn took=9"}', { "extra.took_i": 9 }],
    [
      "GELF",
      '{"version":"1.1","host":"h","short_message":"m","level":3,"_job":"a"}',
      { message: "m", "log.level": "error" },
    ],
    [
      "Log4j2",
      '{"instant":{"epochSecond":1740830400,"nanoOfSecond":250000000},"level":"WARN","loggerName":"a.B","message":"m"}',
      { message: "m", "@timestamp": NANOS },
    ],
    ["CEF", "CEF:0|Acme|Wall|1|7|Blocked|5|src=192.0.2.1 suser=ann", { "source.ip": "192.0.2.1" }],
    ["raw text", "[boot] just words", { message: "[boot] just words" }],
  ])("reads %s, declared as JSON", async (_format, text, expected) => {
    await using api = await open("bronto");
    expect((await api.post(text, { headers: JSON_TYPE })).status).toBe(200);
    expect(api.shelf.documents).toMatchObject([expected]);
  });

  test("stores nothing of a request with invalid JSON, or past 10 MB unpacked", async () => {
    await using api = await open("bronto", { max_body_bytes: 2 ** 25 });
    expect((await api.post(`${body}\n{"message":`, { headers: JSON_TYPE })).status).toBe(400);
    expect((await api.post(gzipSync("x".repeat(11e6)), { headers: { "content-encoding": "gzip" } })).status).toBe(413);
    expect(api.shelf.documents).toEqual([]);
  });

  test("takes OTLP in protobuf", async () => {
    await using api = await open("bronto");
    // resource_logs > scope_logs > log_records > body > string_value
    const nest = (bytes, field) => Buffer.concat([Buffer.from([(field << 3) | 2, bytes.length]), bytes]);
    const request = [1, 5, 2, 2, 1].reduce(nest, Buffer.from("by OTLP"));
    const headers = { "content-type": "application/x-protobuf" };
    expect((await api.post(request, { path: "/v1/logs", headers })).status).toBe(200);
    expect(api.shelf.messages).toEqual(["by OTLP"]);
  });
});

describe("DemandFlow's dialect", () => {
  test("maps the envelope, and keeps the rest", async () => {
    await using api = await open("demandflow");
    const event = {
      timestamp: ISO,
      severity: "notice",
      category: "auth",
      host: "vpn",
      user: "ann",
      action: "mfa",
      tries: 3,
    };
    const answer = await api.post(lines([{ ...event, outcome: "failure", message: "no" }, { severity: "odd" }]));
    expect(answer).toMatchObject({ status: 200, body: { accepted: 2, rejected: 0, errors: [] } });
    expect(api.shelf.documents).toMatchObject([
      {
        "@timestamp": NANOS,
        "log.level": "notice",
        "host.name": "vpn",
        "event.outcome": "failure",
        "extra.tries_i": 3,
      },
      { "log.level": "info" },
    ]);
  });

  test("answers 207 and names the lines that are malformed or past 100 KB", async () => {
    await using api = await open("demandflow");
    const answer = await api.post(`{"message":"good"}\n{"message":\n${lines([{ blob: "x".repeat(103_000) }])}`);
    expect(answer).toMatchObject({
      status: 207,
      body: { accepted: 1, rejected: 2, errors: [{ index: 1 }, { index: 2 }] },
    });
    expect(api.shelf.messages).toEqual(["good"]);
  });

  test("answers 400 to an array, to 501 events and to more than 1 MB", async () => {
    await using api = await open("demandflow");
    const events = (count, size = 1) => lines(Array(count).fill({ message: "x".repeat(size) }));
    for (const body of ['[{"message":"m"}]', events(501), events(20, 60_000), ""])
      expect((await api.post(body)).status).toBe(400);
    expect((await api.post(events(500))).status).toBe(200);
    expect(api.shelf.documents).toHaveLength(500);
  });
});

describe("Dynatrace's dialect", () => {
  test("takes an array, an object, or plain text as one event, with or without an environment", async () => {
    await using api = await open("dynatrace");
    const headers = { "content-type": "application/json; charset=utf-8" };
    const answers = [
      await api.post(
        [{ content: "a", "log.source": "/var/log/x", timestamp: "2025-03-01T12:00:00.2500" }, { content: "b" }],
        { headers },
      ),
      await api.post({ host: { name: "xyz" }, "host.name": "abc" }, { path: "/api/v2/logs/ingest" }),
      await api.post("two\nlines", { headers: { "content-type": "text/plain; charset=utf-8" } }),
    ];
    expect(answers).toMatchObject(Array(3).fill({ status: 204, body: "" }));
    expect(api.shelf.messages).toEqual(["a", "b", '{"host":{"name":"xyz"},"host.name":"abc"}', "two\nlines"]);
    expect(api.shelf.documents[0]["@timestamp"]).toBe(NANOS);
    expect(Object.values(api.shelf.documents[2])).toEqual(expect.arrayContaining(["xyz", "abc"]));
  });

  test("knows each key for time, content and severity", async () => {
    await using api = await open("dynatrace");
    const times = "@timestamp _timestamp date eventtime published_date syslog.timestamp timestamp".split(" ");
    const contents = ["body", "content", "message", "payload"];
    const levels = ["level", "loglevel", "Severity", "status", "syslog.severity"];
    await api.post(
      times.map((key, at) => ({ [key]: at % 2 ? MS : ISO, [contents[at % 4]]: "m", [levels[at % 5]]: "Whoa" })),
    );
    expect(api.shelf.documents).toMatchObject(
      Array(7).fill({ "@timestamp": NANOS, message: "m", "log.level": "warning" }),
    );
  });

  test("tells a severity by how it begins", async () => {
    await using api = await open("dynatrace");
    const levels = {
      ...{ EMERG: "emergency", fault: "emergency", Exception: "error", attention: "alert", crash: "critical" },
      ...{ Severe: "error", notable: "notice", insight: "info", detail: "debug", TRACE: "debug", verbose: "debug" },
    };
    await api.post([...Object.keys(levels), "zzz"].map((severity) => ({ content: "m", severity })));
    expect(api.shelf.documents.map((event) => event["log.level"])).toEqual([...Object.values(levels), undefined]);
  });

  test("answers 200 when only a part is stored, 400 to invalid input and 413 past its limits", async () => {
    await using api = await open("dynatrace", { max_events: 100_000 });
    expect(await api.post([{ content: "good" }, 7])).toMatchObject({
      status: 200,
      body: { details: { code: 200, message: TEXT } },
    });
    expect(await api.post("{", { headers: JSON_TYPE })).toMatchObject({ status: 400, body: { error: { code: 400 } } });
    expect((await api.post("<log/>", { headers: { "content-type": "text/xml" } })).status).toBe(400);
    expect((await api.post(Array(50_001).fill({}))).status).toBe(413);
    expect((await api.post({ content: "x".repeat(5.3e6) })).status).toBe(413);
    expect(api.shelf.messages).toEqual(["good"]);
  });
});

describe("Guardian's dialect", () => {
  const records = lines([{ timestamp: ISO, level: "warn", message: "one" }, { message: "two" }]);

  test.each([
    ["application/x-ndjson", "gzip", gzipSync(records)],
    ["application/jsonl", "br", brotliCompressSync(records)],
    ["application/octet-stream", "deflate", deflateSync(records)],
    ["application/json", "identity", `[${records.replace("\n", ",")}]`],
    ["text/plain", "identity", "2025-03-01 12:00:00.250 WARN one\n2025-03-01 12:00:01 INFO two"],
  ])("takes %s in the encoding %s", async (type, encoding, body) => {
    await using api = await open("guardian");
    const headers = { "content-type": type, "content-encoding": encoding, "x-api-key": KEY, "x-session-id": "night" };
    const answer = await api.post(body, { key: null, headers });
    expect(answer).toMatchObject({ status: 202, headers: { "x-request-id": UUID, "x-trace-id": answer.body.traceId } });
    expect(answer.body).toEqual({ status: "accepted", message: TEXT, traceId: UUID, sessionId: "night" });
    expect(api.shelf.documents).toMatchObject([
      {
        "@timestamp": NANOS,
        "log.level": "warning",
        message: expect.stringMatching(/one$/),
        "extra.session_id_s": "night",
      },
      { message: expect.stringMatching(/two$/) },
    ]);
  });

  test("gives a repeated Idempotency-Key the first reply for 24 hours, and refuses one that is no UUID v4", async () => {
    await using api = await open("guardian");
    const post = (key) => api.post('{"message":"once"}', { headers: { "idempotency-key": key } });
    const key = crypto.randomUUID();
    const [first, second] = [await post(key), await post(key.toUpperCase())];
    expect(first.headers["x-idempotent-replay"]).toBeUndefined();
    expect(second).toMatchObject({ status: 202, body: first.body, headers: { "x-idempotent-replay": "true" } });
    expect((await post("7")).status).toBe(400);
    expect(api.shelf.messages).toEqual(["once"]);
    expect(([...api.shelf.receipts.values()][0] - Date.now()) / 3_600_000).toBeCloseTo(24, 1);
  });

  test("words its errors, and tells the rate limit in each reply", async () => {
    await using api = await open("guardian", { requests_per_minute: 2, max_body_bytes: 1024 });
    expect((await api.post("x", { key: "wrong" })).body).toEqual({ error: "Invalid API key", traceId: UUID });
    expect((await api.post()).headers).toMatchObject({
      "x-ratelimit-limit": "2",
      "x-ratelimit-remaining": "1",
      "x-ratelimit-reset": TEXT,
    });
    expect((await api.post("x".repeat(2000))).body.error).toBe("Payload too large: 2000 bytes (max: 1024)");
    await api.post();
    const { status, headers, body } = await api.post();
    expect([status, body]).toEqual([
      429,
      { error: "Too many requests", traceId: UUID, retryAfter: Number(headers["retry-after"]) },
    ]);
  });
});

describe("LogRack's dialect", () => {
  const good = { message: "good", level: "fatal", ts: ISO, metadata: { cart: 7 }, streamName: "shop" };

  test("takes a batch of events", async () => {
    await using api = await open("lograck");
    const answer = await api.post({ events: [good, { message: "x".repeat(65_536), level: "trace", streamId: "s1" }] });
    expect(answer.body).toEqual({ success: true, data: { acceptedCount: 2, rejectedCount: 0 } });
    expect(api.shelf.documents).toMatchObject([
      {
        message: "good",
        "@timestamp": NANOS,
        "log.level": "emergency",
        "event.code": "shop",
        "extra.metadata.cart_i": 7,
      },
      { "log.level": "debug" },
    ]);
  });

  test("stores the valid events, and gives index and reason of the others", async () => {
    await using api = await open("lograck");
    const faults = [
      { level: "critical" },
      { message: undefined },
      { message: "x".repeat(65_537) },
      { ts: "noon" },
      { metadata: [] },
      { streamId: "s1" },
    ];
    const { status, body } = await api.post({ events: [good, ...faults.map((fault) => ({ ...good, ...fault }))] });
    expect([status, body.success, body.data.acceptedCount, body.data.rejectedCount]).toEqual([200, true, 1, 6]);
    expect(body.data.errors).toEqual(
      faults.map((fault, at) => ({ index: at + 1, reason: expect.stringContaining(Object.keys(fault)[0]) })),
    );
    expect(api.shelf.messages).toEqual(["good"]);
  });

  test("gives each error its code", async () => {
    await using api = await open("lograck", { requests_per_minute: 4 });
    for (const [status, code, ...request] of [
      [401, "MISSING_AUTH", undefined, { key: null }],
      [401, "INVALID_API_KEY", undefined, { key: "wrong" }],
      [400, "INVALID_JSON", "{"],
      [400, "VALIDATION_ERROR", good],
      [400, "VALIDATION_ERROR", { events: [] }],
      [400, "BATCH_TOO_LARGE", { events: Array(1001).fill(good) }],
      [429, "RATE_LIMIT_EXCEEDED"],
    ]) {
      expect(await api.post(...request)).toMatchObject({
        status,
        body: { success: false, error: { code, message: TEXT } },
      });
    }
    expect(api.shelf.documents).toEqual([]);
  });
});

describe("SAW's dialect", () => {
  test("acknowledges a structured log and a raw line, without a verdict", async () => {
    await using api = await open("saw");
    const { body } = await api.post({ ip: "192.0.2.6", method: "GET", path: "/files", payload: "../x" });
    expect(body).toMatchObject({
      request_id: TEXT,
      incident_id: null,
      workflow_status: "DEGRADED",
      meta: { trace_id: body.request_id },
    });
    expect(JSON.stringify(body)).not.toMatch(/decision|EXECUTE|OBSERVE|IGNORE/);
    await api.post({ ip: "192.0.2.6", raw: "as it was", source: "waf" }, { path: "/assistant/request" });
    await api.post("ip=192.0.2.5 payload=a' OR 1=1");
    expect(api.shelf.documents).toMatchObject([
      {
        message: "ip=192.0.2.6 method=GET path=/files payload=../x",
        "source.ip": "192.0.2.6",
        "event.code": "assistant_api",
      },
      { message: "as it was", "event.code": "waf" },
      { message: "ip=192.0.2.5 payload=a' OR 1=1", "event.code": "web_app_login_endpoint" },
    ]);
  });

  test("answers 409 to an event id that it has seen within 30 seconds, in the header or the body", async () => {
    await using api = await open("saw");
    expect((await api.post("line", { headers: { "x-event-id": "e1" } })).status).toBe(200);
    const error = { code: "replay_detected", message: TEXT, replay_window_seconds: 30 };
    expect(await api.post({ raw: "line", event_id: "e1" })).toMatchObject({ status: 409, body: { error } });
    expect(api.shelf.documents).toHaveLength(1);
    expect([...api.shelf.receipts.values()][0]).toBeLessThanOrEqual(Date.now() + 30_000);
  });

  test("says how long to wait in a 429", async () => {
    await using api = await open("saw", { requests_per_minute: 1 });
    await api.post();
    expect(await api.post()).toMatchObject({ status: 429, body: { retry_after_seconds: expect.any(Number) } });
  });
});

describe("Strix's dialect", () => {
  const logs = [
    { event_id: 1, message: "one" },
    { event_id: 1, message: "two" },
  ];

  test("takes an array, an object and NDJSON under one content type, with either key header", async () => {
    await using api = await open("strix");
    for (const body of [JSON.stringify(logs, null, 2), JSON.stringify(logs[0], null, 2), lines(logs)]) {
      expect((await api.post(body, { key: null, headers: { ...JSON_TYPE, "x-api-key": KEY } })).status).toBe(200);
    }
    expect(api.shelf.messages).toEqual(["one", "two", "one", "one", "two"]);
  });

  test.each(["POST", "PUT"])("takes Elasticsearch's bulk format by %s", async (method) => {
    await using api = await open("strix");
    const body = `${lines([{ index: { _index: "logs" } }, logs[0], { create: {} }, logs[1]])}\n`;
    expect(await api.post(body, { path: "/_bulk", method, headers: NDJSON_TYPE })).toMatchObject({
      status: 200,
      body: { errors: false, items: [{ index: { status: 201 } }, { create: { status: 201 } }] },
    });
    expect(api.shelf.messages).toEqual(["one", "two"]);
  });

  test("answers 400 to invalid JSON and to a body without logs", async () => {
    await using api = await open("strix");
    for (const body of ["words", "[]", "[1]", `${lines(logs)}\n{`])
      expect((await api.post(body, { headers: JSON_TYPE })).status).toBe(400);
    expect(api.shelf.documents).toEqual([]);
  });
});

describe("Timberlogs' dialect", () => {
  const entry = { level: "warn", message: "low stock", source: "shop", environment: "staging", timestamp: MS };
  const defaults = "source=shop&environment=staging";
  const board = (events) =>
    `/* Private data. */\n${JSON.stringify({ format: "open-board-log-0.1", user_id: "u1", source: "talker", sessions: [{ id: "s1", device_id: "d1", events }] })}`;

  test("takes logs in an envelope, in an array and alone", async () => {
    await using api = await open("timberlogs");
    const full = {
      ...entry,
      userId: "u1",
      errorName: "Oops",
      tags: ["a"],
      data: { left: 2 },
      flowId: "f",
      stepIndex: 0,
    };
    expect((await api.post({ logs: [full, entry] })).body).toEqual({
      success: true,
      count: 2,
      timestamp: expect.any(Number),
    });
    expect([(await api.post([entry])).body.count, (await api.post(entry)).body.count]).toEqual([1, 1]);
    expect(api.shelf.documents[0]).toMatchObject({ "user.id": "u1", "error.type": "Oops", "extra.data.left_i": 2 });
  });

  const bodies = [
    ["json", "application/json", JSON.stringify({ level: "warn", message: "low stock", timestamp: MS })],
    ["jsonl", "application/x-ndjson", `${lines([entry, entry])}\n`],
    ["syslog", "application/x-syslog", `<12>1 ${ISO} web-1 shop 7 - - low stock`],
    ["text", "text/plain", `${ISO} WARN low stock`],
    ["csv", "text/csv", `level,message,timestamp\nwarn,low stock,${MS}\n`],
    ["csv", "text/csv", `level\tmessage\ttimestamp\nwarn\tlow stock\t${MS}\n`],
  ];

  test.each(bodies)(
    "reads %s by the format parameter, by the content type %s and by sniffing",
    async (format, type, body) => {
      await using api = await open("timberlogs");
      for (const options of [
        { query: `?format=${format}&${defaults}`, headers: { "content-type": "application/x-obl" } },
        { query: `?${defaults}`, headers: { "content-type": type } },
        { query: `?${defaults}` },
      ]) {
        expect((await api.post(body, options)).status).toBe(200);
        expect(api.shelf.documents.splice(0)[0]).toMatchObject({
          message: expect.stringMatching(/low stock$/),
          "@timestamp": NANOS,
          "log.level": "warning",
          "event.code": "shop",
          "service.environment": "staging",
        });
      }
    },
  );

  test("takes source and environment from CSV columns, and the level and dataset from the query", async () => {
    await using api = await open("timberlogs");
    await api.post("message,source,environment\nhi,till,production\n", {
      query: "?format=csv&level=error&dataset=sales",
    });
    expect(api.shelf.documents).toMatchObject([
      { "event.code": "till", "service.environment": "production", "log.level": "error", "extra.dataset_s": "sales" },
    ]);
  });

  test("reads RFC 3164, and a date in a text line with the month first", async () => {
    await using api = await open("timberlogs");
    await api.post("<11>Mar  1 12:00:00 web-1 cron[7]: failed", { query: "?format=syslog&environment=staging" });
    await api.post("03/01/2025 12:00:00 error late", { query: `?format=text&${defaults}` });
    expect(api.shelf.documents).toMatchObject([
      { "event.code": "cron", "log.level": "error" },
      { "@timestamp": "1740830400000000000", "log.level": "error" },
    ]);
  });

  test.each([{ query: "&format=obl" }, { headers: { "content-type": "application/x-obl" } }, {}])(
    "reads each kind of OBL event, given %j",
    async ({ query = "", headers }) => {
      await using api = await open("timberlogs");
      const events = [
        { type: "button", timestamp: ISO, label: "more", spoken: true, board_id: "home" },
        { type: "utterance", timestamp: MS / 1000, text: "more tea", buttons: [{ label: "more" }] },
        { type: "action", timestamp: ISO, action: ":clear" },
        { type: "note", timestamp: ISO, text: "went well", author_name: "Ann" },
      ];
      expect((await api.post(board(events), { query: `?environment=production${query}`, headers })).body.count).toBe(4);
      expect(api.shelf.messages).toEqual(["Button: more", "Utterance: more tea", "Action: :clear", "Note: went well"]);
      expect(api.shelf.documents).toMatchObject(
        Array(4).fill({ "@timestamp": NANOS, "event.code": "talker", "user.id": "u1" }),
      );
      expect(JSON.parse(api.shelf.documents[0]["event.original"])).toMatchObject({
        sessionId: "d1",
        data: { board_id: "home" },
      });
    },
  );

  test("answers 400 with issues, and stores nothing of the request", async () => {
    await using api = await open("timberlogs");
    const faults = [
      { level: "fatal" },
      { message: "" },
      { message: "x".repeat(10_001) },
      { source: undefined },
      { environment: "qa" },
    ];
    faults.push(
      { tags: numbered(21) },
      { tags: ["x".repeat(51)] },
      { stepIndex: 1001 },
      { timestamp: ISO },
      { data: "x" },
    );
    for (const fault of faults) {
      const issues = [{ path: ["logs", 1], message: expect.stringContaining(Object.keys(fault)[0]) }];
      expect(await api.post([entry, { ...entry, ...fault }])).toMatchObject({ status: 400, body: { issues } });
    }
    for (const [body, query] of [
      [[], ""],
      [Array(101).fill(entry), ""],
      ["{", "?format=json"],
      ["words", "?format=text"],
      ["words", "?format=yaml"],
      ["/* never closed", "?format=obl"],
      [board(Array(101).fill({ type: "note" })), `?${defaults}`],
    ]) {
      expect(await api.post(body, { query })).toMatchObject({ status: 400, body: { issues: [{ message: TEXT }] } });
    }
    expect(api.shelf.documents).toEqual([]);
  });

  test("gives retryAfter in a 429", async () => {
    await using api = await open("timberlogs", { requests_per_minute: 1 });
    await api.post();
    expect(await api.post()).toMatchObject({ status: 429, body: { retryAfter: expect.any(Number) } });
  });
});
