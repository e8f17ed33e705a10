import { expect, test } from "bun:test";
import fc from "fast-check";
import { DocumentBuffer } from "../../src/events/document-buffer.ts";
import { unpack } from "../../src/events/documents.ts";
import { createEncoder } from "../../src/events/encoder.ts";
import { createClock, parseText, recordEvent } from "../../src/events/formats/index.ts";
import { JsonTemplates } from "../../src/events/formats/json-templates.ts";

const KEYS = `msg message level status service process.name user username client_ip src_ip pid event.created date ts
  log stream short_message log.file.path a a.b a_b A 1 __proto__ spent-budget`.split(/\s+/);
const VALUES = [
  ...[
    "",
    "x",
    "two words",
    "INFO",
    "warn",
    "007",
    "42",
    "1e5",
    " 1",
    "NaN",
    "true",
    "192.0.2.1",
    "::1",
    "1.2.3",
    "é",
    'a"b',
  ],
  ...[
    "2026-03-15",
    "2026-03-15T14:30:05Z",
    "sshd",
    "level=error a=b",
    "Accepted password for a from 192.0.2.1 port 1 ssh2",
  ],
  ...[0, 3, 30, -7, 404, 1.5, 1773585005, 2 ** 60, true, null, [1], { b: 1 }, { b: "x" }, {}],
];
const TIMES = ["2026-03-15T14:30:05.25+01:00", "2026-03-15 14:30:05", 1773585005250, "1995-01-01T00:00:00Z", "never"];

/** Gives, for each line that the fast path took, its document and that of the ordinary path. */
function compare(lines) {
  const encoder = createEncoder({ context: "host", budget: { admit: (name) => !name.includes("spent") } });
  const setting = { source: "/a/app.log", code: "log", fields: { "log.file.path": "/a/app.log.1" } };
  const templates = new JsonTemplates(encoder, setting);
  const clock = createClock();
  return lines.flatMap((line) => {
    const time = templates.read(line, clock);
    if (!time) return [];
    const out = new DocumentBuffer();
    templates.write(out, time, 2 ** 47, 9);
    const [record] = parseText(line, { format: "json", clock });
    Object.assign(record.fields, setting.fields, { "bridge.line": 9 });
    const slow = encoder.encode(recordEvent(record, { ...setting, sequence: 2 ** 47, time: 0 }));
    return [{ fast: unpack(out.take())[0], slow }];
  });
}

test("the fast path writes the ordinary path's document, whatever keys and values a line has", () => {
  const value = fc.constantFrom(...VALUES);
  const entries = fc.uniqueArray(fc.tuple(fc.constantFrom(...KEYS), value), { selector: ([key]) => key, maxLength: 5 });
  const changes = fc.array(fc.tuple(fc.nat(), value, fc.constantFrom(TIMES[0], ...TIMES)), {
    minLength: 40,
    maxLength: 40,
  });
  let taken = 0;
  fc.assert(
    fc.property(entries, changes, (first, later) => {
      const lineOf = (pairs, time) => JSON.stringify(Object.fromEntries([["time", time], ...pairs]));
      const changed = later.map(([at, other, time]) =>
        lineOf(
          first.map(([key, old], index) => [key, index === at % first.length ? other : old]),
          time,
        ),
      );
      for (const { fast, slow } of compare([...Array(33).fill(lineOf(first, TIMES[0])), ...changed])) {
        expect(JSON.parse(fast)).toEqual(JSON.parse(slow));
        // No key twice.
        expect(fast).toHaveLength(slow.length);
        taken++;
      }
    }),
    { seed: 6, numRuns: 300 },
  );
  expect(taken).toBeGreaterThan(1000);
});

test("it takes the lines of a usual application, spaced as Python writes them or not", () => {
  const lines = Array.from({ length: 200 }, (_, n) =>
    JSON.stringify({
      ts: 1773585005 + n,
      level: "info",
      msg: `done ${n}`,
      service: "shop",
      http: { path: `/${n}` },
      status: 200,
    }),
  ).map((line, n) => (n < 100 ? line : line.replaceAll(',"', ', "').replaceAll('":', '": ')));
  const pairs = compare(lines);
  expect(pairs).toHaveLength(200 - 2 * 32);
  expect(pairs.map(({ fast }) => JSON.parse(fast))).toEqual(pairs.map(({ slow }) => JSON.parse(slow)));
});

test("it rounds a time with more digits than a double holds as the ordinary path does", () => {
  const [{ fast, slow }] = compare(Array(33).fill('{"ts":1773585005.123456789,"msg":"a","n":1.50}'));
  expect(JSON.parse(fast)).toEqual(JSON.parse(slow));
});
