import { afterEach, expect, test } from "bun:test";
import { readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { bootId, generateEntries, numberOf, writeJournal } from "../support/journal.ts";
import { numbered, range, until, useJournals } from "./harness.ts";

const { folder, journal, task, read } = useJournals();
const EAGER = { minBacklog: 1 };

afterEach(() => delete process.env.SYSTEMD_JOURNAL_COMPACT);

/** Holds direct reading to journalctl's documents, and gives the task. */
async function readBothWays(where, params = {}, context = EAGER) {
  const [direct, plain] = [
    await read(where, params, context),
    await read(where, { ...params, direct: false }, context),
  ];
  expect(plain.readDirectly).toBe(0);
  expect(direct.documents).toEqual(plain.documents);
  expect(direct.filtered).toBe(plain.filtered);
  return direct;
}

const openJournalFiles = () =>
  readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).includes(".journal");
    } catch {
      return false;
    }
  });

test("reads a backlog of several files and boots directly, and a short one through journalctl", async () => {
  const live = journal();
  const entries = [...generateEntries({ count: 6000 })];
  await live.append(entries.slice(0, 2500));
  expect((await read(live)).readDirectly).toBe(0);
  await live.rotate();
  await live.append(entries.slice(2500));
  const direct = await readBothWays(live, {}, {});
  expect([direct.numbers, direct.readDirectly]).toEqual([range(0, 6000), 5999]);
  expect(openJournalFiles()).toEqual([]);
});

test.each(["1", "0"])(
  "gives journalctl's documents for any values, with SYSTEMD_JOURNAL_COMPACT=%s",
  async (compact) => {
    process.env.SYSTEMD_JOURNAL_COMPACT = compact;
    const common = fc.constantFrom(
      "",
      "0",
      "a b",
      '"\\',
      "é",
      "a\tb",
      "a\nb",
      "\x1b[1mx",
      "=",
      "x ".repeat(900),
      "\x7f",
    );
    const value = fc.oneof({ weight: 3, arbitrary: common }, fc.string({ unit: "binary" }), fc.uint8Array(), fc.nat());
    const name = fc.constantFrom(
      "A",
      "B",
      "MESSAGE",
      "PRIORITY",
      "_PID",
      "SYSLOG_IDENTIFIER",
      "CONTAINER_ID",
      "CONTAINER_ID_FULL",
    );
    const entry = fc.dictionary(name, fc.oneof({ weight: 9, arbitrary: value }, fc.array(common, { maxLength: 3 })));
    const live = journal();
    await live.append(fc.sample(entry, { seed: 8, numRuns: 3000 }).map((fields, SERIAL) => ({ ...fields, SERIAL })));
    expect((await readBothWays(live)).readDirectly).toBe(2999);
  },
);

test("keeps to filters, since and until", async () => {
  const live = journal();
  await live.append(generateEntries({ count: 900 }));
  const times = { since: "2025-01-01T00:00:00.200Z", until: "2025-01-01T00:00:00.700Z" };
  const direct = await readBothWays(live, { ...times, units: ["ssh", "nginx"] });
  expect(direct.events.length + direct.filtered).toBe(500);
  expect(direct.readDirectly).toBeGreaterThan(500);
});

test("does not run ahead of another machine's journal in the same folder", async () => {
  const directory = folder();
  for (const [machine, offsetMs] of [0, 150, 400].entries()) {
    const entries = range(0, 100).map((at) => ({
      SERIAL: machine * 100 + at,
      _BOOT_ID: bootId(machine),
      __REALTIME_TIMESTAMP: (Date.UTC(2025, 0, 1) + offsetMs + at * 2) * 1000 + machine,
    }));
    await writeJournal(directory, entries, `remote-${machine}`);
  }
  const direct = await readBothWays(
    { directory },
    { since: "2025-01-01T00:00:00.010Z", until: "2025-01-01T00:00:00.500Z" },
  );
  expect(direct.events).toHaveLength(95 + 100 + 50);
  expect(direct.readDirectly).toBeGreaterThan(100);
});

test("leaves a huge entry and a hole to journalctl, and goes on after them", async () => {
  const live = journal();
  await live.append([...numbered(0, 100), { MESSAGE: "x".repeat(2e6), SERIAL: 100 }, ...numbered(101, 200)]);
  await live.rotate();
  await live.append(numbered(200, 210));
  const middle = await live.rotate();
  await live.append(numbered(210, 300));
  await Bun.file(middle).delete();
  const direct = await readBothWays(live);
  expect(direct.events[100]["bridge.truncated"]).toBe(true);
  expect(direct.holes).toEqual([["journal_entries_missing", 10]]);
  expect(direct.readDirectly).toBe(290 - 3);
});

test("names what is vacuumed while a full spool keeps it waiting", async () => {
  const live = journal();
  await live.append(generateEntries({ count: 3000 }));
  await live.rotate();
  await live.append(numbered(3000, 3010));
  const reading = await task({ directory: live.directory, since: "all", follow: false }, EAGER);
  reading.pauseWhen = () => reading.documents.length > 1;
  const running = reading.run();
  await until(() => reading.paused && reading.pauseWhen());
  expect(openJournalFiles()).toHaveLength(1);
  await live.vacuum();
  reading.pauseWhen = undefined;
  await running;
  const before = reading.events.length - 10;
  expect(reading.numbers).toEqual([...range(0, before), ...range(3000, 3010)]);
  expect(reading.holes).toEqual([["journal_vacuumed", 3000 - before]]);
  expect(reading.events.filter((event) => event["bridge.damaged"])).toEqual([]);
});

test("from a file with damage anywhere it gets all that journalctl gets, once, and passes nothing off as whole", async () => {
  const live = journal();
  await live.append(numbered(0, 60, { PRIORITY: 6, _COMM: "app" }));
  await live.close();
  const sound = readFileSync(live.path);
  const [from, to] = [sound.indexOf("MESSAGE=line 2"), sound.indexOf("MESSAGE=line 57")];
  const isMarked = (event) => event["bridge.damaged"] || event["bridge.truncated"];
  const wholeIn = ({ events }) => events.filter((event) => !isMarked(event));
  let readDirectly = 0;
  const damage = fc.tuple(fc.integer({ min: from, max: to }), fc.uint8Array({ minLength: 1, maxLength: 40 }));
  const property = fc.asyncProperty(fc.noBias(damage), async ([at, bytes]) => {
    writeFileSync(live.path, Buffer.from(sound).fill(bytes, at, at + bytes.length));
    const direct = await read(live, {}, EAGER);
    const numbers = wholeIn(direct).map(numberOf);
    expect(numbers).toEqual(range(0, 60).filter((number) => numbers.includes(number)));
    expect(wholeIn(direct)).toMatchObject(
      numbers.map((number) => ({ message: `line ${number}`, "log.level": "info" })),
    );
    expect(numbers).toEqual(expect.arrayContaining(wholeIn(await read(live, { direct: false })).map(numberOf)));
    expect(direct.holes.reduce((sum, [, count]) => sum + count, direct.events.length)).toBe(60);
    readDirectly += direct.readDirectly;
  });
  await fc.assert(property, { seed: 3, numRuns: 20, endOnFailure: true });
  expect(readDirectly).toBeGreaterThan(500);
});
