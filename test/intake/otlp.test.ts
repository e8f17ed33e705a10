import { expect, test } from "bun:test";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import fc from "fast-check";
import { KEY, openIntake } from "./harness.ts";
import { exportLogs } from "./otlp-client.ts";

const PROTOBUF = { "content-type": "application/x-protobuf" };
const timestamp = [1772366400, 123456789];
const records = [
  {
    timestamp,
    observedTimestamp: timestamp,
    severityNumber: 17,
    body: "payment failed: café",
    attributes: { "user.name": "ada", retries: -3, ratio: 0.5, paid: false, tags: ["a", 1], raw: Uint8Array.of(1, 2) },
  },
  { timestamp, observedTimestamp: timestamp, severityText: "WARN", body: { msg: "from a map", order: { id: 7 } } },
];

/** Wraps `bytes` in messages, by field number from the outside in. */
const inside = (numbers, bytes) =>
  numbers.reduceRight(
    (inner, number) => new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(inner).finish(),
    bytes,
  );

test("OpenTelemetry's exporters give the same documents in JSON and in protobuf", async () => {
  await using intake = await openIntake();
  await exportLogs({ form: "json", url: intake.url, key: KEY, records });
  await exportLogs({ form: "protobuf", url: intake.url, key: KEY, records, compression: "gzip" });
  const documents = intake.documents.map(({ "event.sequence": _, ...document }) => document);
  expect(documents.slice(2)).toEqual(documents.slice(0, 2));
  const shared = {
    "@timestamp": "1772366400123456789",
    "event.code": "checkout",
    "host.name": "web1",
    "log.logger": "orders",
  };
  expect(documents.slice(2)).toMatchObject([
    { ...shared, message: "payment failed: café", "log.level": "error", "user.name": "ada", "extra.retries_i": -3 },
    { ...shared, message: "from a map", "log.level": "warning" },
  ]);
  expect(JSON.parse(documents[2]["event.original"]).attributes).toEqual({ ...records[0].attributes, raw: "AQI=" });
});

test("keeps trace ids, long integers and the observed time, and skips unknown fields", async () => {
  await using intake = await openIntake();
  const long = new BinaryWriter().tag(3, WireType.Varint).int64(2n ** 63n - 1n);
  const record = new BinaryWriter()
    .tag(9, WireType.LengthDelimited)
    .bytes(Buffer.alloc(16, 0xab))
    .tag(99, WireType.Bit32)
    .fixed32(1)
    .tag(11, WireType.Bit64)
    .fixed64(1772366400000000001n)
    .raw(inside([5], long.finish()));
  const response = await intake.post("/v1/logs", inside([1, 2, 2], record.finish()), PROTOBUF);
  expect([response.headers.get("content-type"), await response.text()]).toEqual([PROTOBUF["content-type"], ""]);
  expect(intake.documents).toMatchObject([
    { "trace.id": "ab".repeat(16), "@timestamp": "1772366400000000001", message: "9223372036854775807" },
  ]);
});

test("an empty export succeeds, and a refusal is a Status in the request's form", async () => {
  await using intake = await openIntake();
  expect(await (await intake.post("/v1/logs", "{}", { "content-type": "application/json" })).json()).toEqual({});
  expect((await intake.post("/v1/logs", "", PROTOBUF)).status).toBe(200);
  const refusal = await intake.post("/v1/logs", "", { ...PROTOBUF, authorization: "Bearer wrong" });
  expect([refusal.status, await refusal.text()]).toEqual([401, "\x08\x10\x12\x17no channel has this key"]);
});

test("refuses protobuf that is cut off, nests without end or is all empty messages", async () => {
  await using intake = await openIntake({ channels: { apps: { key: KEY, max_body_bytes: 100_000 } } });
  const text = inside([1, 2, 2, 5, 1], Buffer.from("hello"));
  const deep = inside([1, 2, 2, 5, ...Array(100).fill([5, 1]).flat()], Buffer.of());
  const statuses = [];
  for (const body of [text.subarray(0, -1), deep, Buffer.alloc(100_000, "0a00", "hex")]) {
    statuses.push((await intake.post("/v1/logs", body, PROTOBUF)).status);
  }
  expect(statuses).toEqual([400, 400, 413]);
  expect(intake.documents).toEqual([]);
});

test("no damaged request makes the intake fail", async () => {
  await using intake = await openIntake();
  const good = inside([1, 2, 2, 6, 2, 6, 1, 2, 1], Buffer.from("hello"));
  const protobuf = fc.tuple(fc.nat(good.length - 1), fc.nat(255)).map(([at, byte]) => good.with(at, byte));
  const names = [
    "body",
    "attributes",
    "timeUnixNano",
    "severityNumber",
    "key",
    "value",
    "values",
    "stringValue",
    "intValue",
    "kvlistValue",
    "toString",
  ];
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.jsonValue({ maxDepth: 0 }),
      fc.array(tie("value"), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom(...names), tie("value"), { maxKeys: 4 }),
    ),
  }));
  const json = value.map((record) => JSON.stringify({ resourceLogs: [{ scopeLogs: [{ logRecords: [record] }] }] }));
  const property = fc.asyncProperty(fc.oneof(protobuf, json), async (body) => {
    expect((await intake.post("/v1/logs", body)).status).toBeOneOf([200, 400]);
  });
  await fc.assert(property, { seed: 11, numRuns: 600 });
});
