import { afterEach, expect, jest, test } from "bun:test";
import { Line } from "../../src/destinations/gulp/line.ts";
import { Pace } from "../../src/destinations/gulp/pace.ts";
import { Sources, samplesOf } from "../../src/destinations/gulp/sources.ts";
import { pack } from "../../src/events/documents.ts";
import { range } from "../support/numbered.ts";

afterEach(() => jest.useRealTimers());

test("polls about once for a chunk, once it has timed Gulp", () => {
  const pace = new Pace();
  let calls = 0;
  for (const chunk of range(200)) {
    const takesMs = 900 + (chunk % 7) * 30;
    let [polls, at] = [1, pace.expectedMs(1000)];
    for (; at < takesMs; polls++) at += pace.againInMs({ load: 1000, polls, elapsedMs: at, pollMs: 40 });
    pace.learn(1000, takesMs);
    calls += polls;
  }
  expect(calls / 200).toBeLessThan(1.35);
});

test("two slow chunks of a cold Gulp neither multiply with the next one's size nor outlast a quick one", () => {
  const pace = new Pace();
  for (const tookMs of [7000, 5000]) pace.learn(251, tookMs);
  expect(pace.expectedMs(1250)).toBeLessThan(12_000);
  pace.learn(1250, 1250);
  expect(pace.expectedMs(350)).toBeLessThan(600);
  expect(pace.restMs).toBe(0);
});

test("pauses between small chunks, and polls later, while Gulp is slow", () => {
  const pace = new Pace();
  for (const tookMs of [3250, 3250]) pace.learn(250, tookMs);
  expect([pace.restMs, pace.expectedMs(250)]).toEqual([1000, 5200]);
});

test("polls a few times only for a chunk that waits 20 s for a worker", () => {
  const pace = new Pace();
  for (const _ of range(8)) pace.learn(300, 1000);
  let [polls, at] = [1, pace.expectedMs(300)];
  for (; at < 20_000; polls++) at += pace.againInMs({ load: 300, polls, elapsedMs: at, pollMs: 40, isQueued: true });
  expect(polls).toBe(5);
});

test("takes a slow spell to be over only after three quick chunks", () => {
  const pace = new Pace();
  for (const _ of range(8)) pace.learn(250, 3250);
  const rests = range(3).map(() => {
    pace.learn(250, 300);
    return pace.restMs;
  });
  expect(rests).toEqual([1000, 1000, 0]);
});

/** Sends a full window at once, lets Gulp store it after `stayMs`, and gives the next window. */
function windowAfter(line, start, stayMs) {
  for (const place of range(line.window).map(() => line.join(2250, start))) {
    line.land(place, start + stayMs);
    line.leave(place);
  }
  return line.window;
}

test("has many chunks in flight only while Gulp keeps up", () => {
  const line = new Line(new Pace());
  const stays = [5000, 30_000, 60_000, 20_000, 4000, 4000];
  expect([line.window, ...stays.map((stayMs, at) => windowAfter(line, at * 1e5, stayMs))]).toEqual([
    4, 6, 3, 1, 1, 3, 6,
  ]);
});

test("asks only about the first chunk in flight, until that one seems to have failed", () => {
  const line = new Line(new Pace());
  const [first, second, third] = range(3).map(() => line.join(2250, 0));
  const due = () => [first, second, third].map((place) => line.dueAt(place) < Infinity);
  expect(due()).toEqual([true, false, false]);
  for (const _ of range(5)) line.polled(first);
  expect(due()).toEqual([true, true, false]);
});

test("leaves the whole mapping out only of a running backlog whose sources exist", () => {
  jest.useFakeTimers();
  const chunk = (source, count = 2000) => pack(Array(count).fill(`{"bridge.context":"h","bridge.source":"${source}"}`));
  const sources = new Sources();
  const [a, b, none] = [samplesOf(chunk("a")), samplesOf(chunk("b")), new Map()];
  const needs = (samples, count = 2000) => sources.needsWholeMapping(chunk("a", count), samples);
  expect([needs(none), needs(a), needs(none)]).toEqual([true, true, true]);
  sources.stored(a);
  expect([needs(none), needs(a), needs(none, 999)]).toEqual([false, false, true]);
  expect([needs(b), needs(none)]).toEqual([true, true]);
  sources.stored(b);
  expect(needs(none)).toBe(false);
  jest.advanceTimersByTime(15_000);
  expect(needs(none)).toBe(true);
});
