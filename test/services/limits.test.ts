import { afterEach, expect, jest, test } from "bun:test";
import fc from "fast-check";
import { Pacer } from "../../src/services/pacer.ts";
import { CUT_MARK, cutBytes, cutCharacters } from "../../src/services/records.ts";

afterEach(() => jest.useRealTimers());

test.each([
  ["bytes", cutBytes, Buffer.byteLength],
  ["characters", cutCharacters, (text) => text.length],
])("a cut in %s keeps whole characters, stays within the limit and is marked", (_unit, cut, sizeOf) => {
  const texts = fc.string({ unit: fc.constantFrom("a", "é", "€", "😀"), maxLength: 60, size: "max" });
  const property = fc.property(texts, fc.integer({ min: 12, max: 100 }), (text, max) => {
    const kept = cut(text, max);
    if (sizeOf(text) <= max) return kept === text;
    const head = kept.slice(0, -CUT_MARK.length);
    return (
      kept.isWellFormed() &&
      kept.endsWith(CUT_MARK) &&
      text.startsWith(head) &&
      sizeOf(kept) <= max &&
      sizeOf(kept) > max - 4
    );
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("a pacer lets the next request go a minute after the oldest ended", async () => {
  jest.useFakeTimers();
  const pacer = new Pacer(2);
  const request = (ms) => pacer.run(async () => jest.advanceTimersByTime(ms), new AbortController().signal);
  await request(1000);
  expect(pacer.delay()).toBe(0);
  await request(4000);
  expect(pacer.delay()).toBeCloseTo(56_000);
  jest.advanceTimersByTime(56_001);
  expect(pacer.delay()).toBe(0);
});

test("a pacer waits for the reset of a used-up allowance, but at most a minute", () => {
  jest.useFakeTimers({ now: 1_800_000_000_000 });
  const pacer = new Pacer();
  const observe = (remaining, reset) =>
    pacer.observe(new Headers({ "X-RateLimit-Remaining": remaining, "X-RateLimit-Reset": reset }));
  observe(1, 1_800_000_020);
  expect(pacer.delay()).toBe(0);
  observe(0, 1_800_000_020);
  expect(pacer.delay()).toBeCloseTo(20_000);
  observe(0, 1_900_000_000);
  expect(pacer.delay()).toBeCloseTo(60_000);
});
