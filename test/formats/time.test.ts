import { describe, expect, test } from "bun:test";
import { isoFromNanos } from "../../src/events/event.ts";
import { createClock, findTime, readTime } from "../../src/events/formats/time.ts";
import { parseZone } from "../../src/events/formats/zone.ts";

const clock = ({ zone = "UTC", reference = "2026-06-01", ...rest } = {}) =>
  createClock({ zone: parseZone(zone), reference: Date.parse(reference), ...rest });
const iso = (reading) => reading?.time && isoFromNanos(reading.time).replace(".000000", "");

describe.each([
  "2026-03-15T14:30:05Z",
  "2026-03-15t14:30:05z",
  "2026-03-15 14:30:05",
  "2026-03-15T16:30:05+02:00",
  "2026-03-15T09:00:05-0530",
  "2026-03-15 15:30:05+01",
  "2026-03-15 15:30:05 +0100",
  "2026-03-15 15:30:05 CET",
  "2026/03/15 14:30:05",
  "2026/03/15 - 14:30:05",
  "20260315T143005Z",
  "15/Mar/2026:07:30:05 -0700",
  "15-Mar-2026 14:30:05",
  "Sun, 15 Mar 2026 14:30:05 GMT",
  "Sun Mar 15 14:30:05 2026",
  "Sun Mar 15 10:30:05 EDT 2026",
  "March 15, 2026 2:30:05 PM",
  "Mar 15 2026 14:30:05",
  "Mar 15 14:30:05",
  "15/03/2026 14:30:05",
  "3/15/26 2:30:05 pm",
  "15.03.2026 14:30:05",
  "1773585005",
  "1773585005000",
])("%s", (spelling) => {
  test("is read as a value and at the start of a line", () => {
    expect(iso(readTime(spelling, clock()))).toBe("2026-03-15T14:30:05Z");
    expect(iso(findTime(`[${spelling}] TEST 12 done`, clock()))).toBe("2026-03-15T14:30:05Z");
    expect(iso(findTime(`${spelling} POST 12 done`, clock()))).toBe("2026-03-15T14:30:05Z");
  });
});

test.each([
  ["2026-03-15T14:30:05.123456789Z", "1773585005123456789"],
  ["2026-03-15 14:30:05,12", "1773585005120000000"],
  [1773585005.25, "1773585005250000000"],
  ["1773585005123456", "1773585005123456000"],
  ["1773585005123456789", "1773585005123456789"],
  ["999999999000", "999999999000000000"],
])("%p keeps its precision", (value, nanos) => {
  expect(readTime(value, clock()).time).toBe(nanos);
});

test.each(["2026-02-30 10:00:00", "2026-13-01T10:00:00Z", "2026-03-01 25:00:00", "yesterday", "42", "", "46096.5"])(
  "%p is no time, and is named",
  (value) => expect(readTime(value, clock())).toMatchObject({ error: expect.stringContaining(`"${value}"`) }),
);

test("a date that can be read both ways is read only in a given order", () => {
  expect(readTime("01/02/2026 10:00", clock())).toEqual({ error: expect.stringContaining("date_order") });
  expect(iso(readTime("01/02/2026 10:00", clock({ dateOrder: "dmy" })))).toBe("2026-02-01T10:00:00Z");
  expect(iso(readTime("01/02/2026 10:00", clock({ dateOrder: "mdy" })))).toBe("2026-01-02T10:00:00Z");
  expect(readTime("26/03/15 10:00", clock()).error).toContain("date_order");
  expect(iso(readTime("26/03/15 10:00", clock({ dateOrder: "ymd" })))).toBe("2026-03-15T10:00:00Z");
  expect(readTime("13/02/2026 10:00", clock({ dateOrder: "mdy" })).error).toContain("not a valid time");
});

test.each([
  ["Dec 31 23:59:59", "2026-01-01", "2025"],
  ["Jan  1 00:30:00", "2025-12-31T23:00Z", "2026"],
  ["Feb 29 10:00:00", "2026-06-01", "2024"],
])("%s, in a file last changed on %s, is in %s", (value, reference, year) => {
  expect(iso(readTime(value, clock({ reference })))).toStartWith(year);
});

test.each([
  ["Europe/Rome", "2026-01-15 12:00", "2026-01-15T11:00:00Z"],
  ["europe/rome", "2026-07-15 12:00", "2026-07-15T10:00:00Z"],
  ["America/New_York", "2026-03-08 03:00", "2026-03-08T07:00:00Z"],
  ["Asia/Kathmandu", "2026-07-15 12:00", "2026-07-15T06:15:00Z"],
  ["-05:00", "2026-07-15 12:00", "2026-07-15T17:00:00Z"],
  ["UTC+2", "2026-07-15 12:00", "2026-07-15T10:00:00Z"],
  ["Europe/Rome", "2026-07-15 12:00Z", "2026-07-15T12:00:00Z"],
])("in %s, %s is %s", (zone, value, expected) => {
  expect(iso(readTime(value, clock({ zone })))).toBe(expected);
});

test("the hour that repeats in autumn is told apart by the line before", () => {
  const rome = clock({ zone: "Europe/Rome" });
  const times = ["02:10", "02:50", "02:05", "02:55", "03:05"].map((time) => {
    const reading = readTime(`2026-10-25 ${time}`, rome);
    rome.previous = reading.time;
    return iso(reading).slice(11, 16);
  });
  expect(times).toEqual(["00:10", "00:50", "01:05", "01:55", "02:05"]);
});
