import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { overwrite, valueAt } from "../support/journal.ts";
import { numbered, range, until, useJournals } from "./harness.ts";

const { journal, read, follow, wrapJournalctl } = useJournals();

const damagedIn = (task) => task.numbers.filter((_, at) => task.events[at]["bridge.damaged"]);

/** Leaves a value as it is between journald's two writes that link it, and gives the second write. */
function halfLink(path, line) {
  const entryCount = valueAt(path, line) + 56;
  overwrite(path, entryCount, Buffer.of(0));
  return () => overwrite(path, entryCount, Buffer.of(1));
}

test("reads an entry again whose message journalctl left out while it was being linked", async () => {
  const live = journal();
  await live.append(numbered(0, 5));
  const finish = halfLink(live.path, "MESSAGE=line 4");
  const state = wrapJournalctl('echo "$@" >> $STATE/runs; exec $REAL "$@"');
  const following = await follow(live);
  await until(() => readFileSync(`${state}/runs`, "utf8").split("--cursor").length > 2);
  expect(following.numbers).toEqual(range(0, 4));
  finish();
  await until(() => following.numbers.includes(4));
  expect(following.events.map(({ message }) => message)).toEqual(range(0, 5).map((number) => `line ${number}`));
  expect(damagedIn(following)).toEqual([]);
});

test("reads an entry again that a following journalctl gave without a field", async () => {
  const live = journal();
  await live.append(numbered(0, 2));
  wrapJournalctl(`[[ $* == *--follow* ]] && exec $REAL "$@" > >(exec sed -u /^SERIAL=3$/d); exec $REAL "$@"`);
  const following = await follow(live);
  await until(() => following.numbers.includes(1));
  await live.append(numbered(2, 6));
  await until(() => following.numbers.includes(5));
  expect(following.numbers).toEqual(range(0, 6));
  expect(damagedIn(following)).toEqual([]);
});

test("marks the entries whose value stays unreadable or was changed, and goes on", async () => {
  const live = journal();
  await live.append(numbered(0, 6));
  await live.close();
  halfLink(live.path, "MESSAGE=line 1");
  halfLink(live.path, "MESSAGE=line 5");
  overwrite(live.path, readFileSync(live.path).indexOf("line 3"), Buffer.from("m"));
  const task = await read(live);
  expect(task.events.map(({ message }) => message)).toEqual(["line 0", "", "line 2", "mine 3", "line 4", ""]);
  expect(damagedIn(task)).toEqual([1, 3, 5]);
});

test("takes no sound entry for damaged, whatever its values and however often they repeat", async () => {
  const value = fc.oneof(fc.string({ unit: "grapheme" }), fc.uint8Array(), fc.constantFrom("a", "b", "x".repeat(3000)));
  const entry = fc.dictionary(fc.constantFrom("A", "B", "C_1", "MESSAGE"), fc.array(value, { maxLength: 6 }));
  const entries = fc.sample(entry, { seed: 4, numRuns: 400 }).map((fields, SERIAL) => ({ ...fields, SERIAL }));
  const live = journal();
  await live.append(entries);
  const task = await read(live);
  expect(task.numbers).toEqual(range(0, 400));
  expect(damagedIn(task)).toEqual([]);
});
