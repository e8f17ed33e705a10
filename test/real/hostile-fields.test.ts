import { afterAll, expect, test } from "bun:test";
import fc from "fast-check";
import { MAX_BYTES } from "../../src/events/encoder.ts";
import { ECS_FIELDS, OWN_FIELDS } from "../../src/events/field-types.ts";
import {
  anEvent,
  hostileEvent,
  hostileFields,
  hostileKey,
  ingest,
  knownName,
  newEncoder,
  numberLike,
  TRICKY_TEXTS,
} from "../events/support.ts";
import { useRealGulp } from "../support/gulp.ts";

const seed = Number(process.env.TEST_SEED ?? 1);

/** An operation takes seconds to make, so tests share one unless they count all that is in it. */
let shared: Promise<string> | undefined;

afterAll(async () => shared && (await useRealGulp()).deleteOperation(await shared, { force: true }), 120_000);

async function setUp({ alone = false } = {}) {
  const gulp = await useRealGulp();
  if (!alone) shared ??= gulp.createOperation({ keep: true });
  const operation = await (alone ? gulp.createOperation() : shared);
  const expectStored = async (lines) =>
    expect(await ingest(gulp, operation, lines)).toEqual({ ingested: lines.length, failed: 0, errors: [] });
  const types = async () => {
    const [{ mappings }] = Object.values(
      await (await fetch(`${gulp.search.url}/${operation}/_mapping/field/*`)).json(),
    );
    return new Map(Object.entries(mappings).map(([name, { mapping }]) => [name, Object.values(mapping)[0]?.type]));
  };
  const count = async (query) => {
    await gulp.search.refresh(operation);
    return (await gulp.search.post(`${operation}/_count`, { query: { query_string: { query } } })).count;
  };
  return { gulp, operation, expectStored, types, count };
}

const SUFFIX_TYPES = { s: "keyword", i: "long", d: "float", b: "boolean", t: "date" };

function expectPromisedTypes(types) {
  const wrong = [...types].filter(([name, type]) => {
    const promised = name.startsWith("extra.") ? SUFFIX_TYPES[name.at(-1)] : OWN_FIELDS.get(name);
    return promised && type !== promised;
  });
  expect(wrong).toEqual([]);
}

test("Gulp's index has each ECS field of the table, with that type", async () => {
  const types = await (await setUp()).types();
  const differing = [...ECS_FIELDS].filter(([name, type]) => types.get(name) !== type);
  expect(differing.map(([name]) => [name, types.get(name)])).toEqual([["event.original", "wildcard"]]);
  expect([...OWN_FIELDS.keys()].filter((name) => types.has(name))).toEqual([]);
});

test("no text gives a new field another type than its suffix names", async () => {
  const { expectStored, types } = await setUp();
  const upTo = (length) =>
    length === 0 ? [""] : ["", ...upTo(length - 1).flatMap((start) => [..."-+1."].map((next) => start + next))];
  const texts = [...new Set([...TRICKY_TEXTS, ...upTo(4), ...fc.sample(numberLike, { seed, numRuns: 600 })])];
  const extra = Object.fromEntries(texts.map((text, index) => [`k${index}`, text]));
  await expectStored([newEncoder(Infinity).encode(anEvent({ extra }))]);
  const found = await types();
  expect([...found.keys()].filter((name) => /^extra\.k\d/.test(name))).toHaveLength(texts.length);
  const wrong = (_, index) => (found.get(`extra.k${index}_s`) ?? "keyword") !== "keyword";
  expect(texts.filter(wrong)).toEqual([]);
  expectPromisedTypes(found);
});

test("hostile keys and values, the bridge's own or relayed, get no document rejected and stay in the budget", async () => {
  const { gulp, operation, expectStored, types } = await setUp({ alone: true });
  const encoder = newEncoder(150, "2026-01-01");
  const own = fc.sample(hostileEvent, { seed, numRuns: 400 });
  const names = fc.oneof(hostileKey, knownName, fc.constantFrom("bridge.x", "bridge.x.y", "systemd.unit.a"));
  const relayed = fc
    .sample(hostileFields(names), { seed, numRuns: 100 })
    .map((fields, sequence) => ({ ...fields, ...JSON.parse(encoder.encode(anEvent({ sequence }))) }));
  await expectStored([
    ...own.map((event, sequence) => encoder.encode({ ...event, sequence })),
    ...relayed.map((document) => encoder.adopt({ ...document, "bridge.context": "other" })),
  ]);

  const found = await types();
  expectPromisedTypes(found);
  expect([...found.keys()].filter((name) => name.startsWith("extra.")).length).toBeWithin(50, 151);
  const misread = (await gulp.documents(operation, ["@timestamp", "event.sequence", "bridge.context"]))
    .filter((document) => document["bridge.context"] !== "other" && !document["@timestamp"].startsWith("1970"))
    .filter(
      (document) => Math.abs(Date.parse(document["@timestamp"]) - own[document["event.sequence"]].time / 1e6) > 2,
    );
  expect(misread).toEqual([]);
});

test("values past every cap are stored, cut and marked", async () => {
  const { expectStored, count } = await setUp();
  const long = (bytes) => "€".repeat(Math.ceil(bytes / 3) + 1);
  const keywords = [...ECS_FIELDS].filter(([name, type]) => type === "keyword" && name !== "event.code");
  const event = anEvent({
    source: `/${long(5000)}`,
    code: long(MAX_BYTES.keyword),
    original: long(MAX_BYTES.original),
    message: long(MAX_BYTES.text),
    fields: Object.fromEntries(keywords.map(([name]) => [name, long(MAX_BYTES.keyword)])),
    extra: { [long(5000)]: long(MAX_BYTES.keyword) },
  });
  await expectStored([newEncoder().encode(event)]);
  expect(await count("bridge.truncated:true")).toBe(1);
});

test("zeros, names past the budget, same-named files and early times all stay findable", async () => {
  const { gulp, operation, expectStored, count } = await setUp();
  const encoder = newEncoder(1);
  const sources = ["/a/access.log", "/b/access.log", "/b/Access.log"];
  const extra = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`key${index}`, `value${index}`]));
  const events = [
    ...sources.map((source) => anEvent({ source })),
    anEvent({ sequence: 2, extra, fields: { "user.id": 0, "process.pid": 0, "bridge.untrusted": true } }),
    anEvent({ time: "1000000001000000000" }),
    anEvent({ time: "946684800000000000" }),
    anEvent({ time: "946684801000000000" }),
  ];
  await expectStored(events.map((event) => encoder.encode(event)));

  expect(await count("user.id:0 AND process.pid:0 AND bridge.untrusted:true AND extra.key0_s:value0")).toBe(1);
  expect(await count("bridge.overflow\\*:*key199=value199*")).toBe(1);
  expect(await count('@timestamp:"2001-09-09T01:46:41Z"')).toBe(1);
  expect(await count("gulp.timestamp_invalid:true AND bridge.time:[2000-01-01 TO 2000-01-02]")).toBe(2);
  expect(Object.keys((await gulp.tree(operation)).web1).map((name) => name.split(" ")[0])).toContainValues([
    ...sources,
    "log",
  ]);
});

test("Gulp cannot store a time from before September 2001, however it is spelled", async () => {
  const { expectStored, count } = await setUp();
  const document = JSON.parse(newEncoder().encode(anEvent({ code: "early" })));
  const spellings = ["946684800000000000", "2000-01-01T00:00:00Z", "946684800"];
  await expectStored(
    spellings.map((time, index) => JSON.stringify({ ...document, "@timestamp": time, "event.sequence": index })),
  );
  expect(await count("event.code:early AND gulp.timestamp_invalid:true")).toBe(spellings.length);
});
