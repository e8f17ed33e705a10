import { expect, test } from "bun:test";
import { parseMoment } from "../../src/sources/moment.ts";

const NOW = Date.UTC(2026, 2, 1, 12);

test.each([
  ["-2h", NOW - 7_200_000],
  ["-90 minutes", NOW - 5_400_000],
  ["1 day ago", NOW - 86_400_000],
  ["+30s", NOW + 30_000],
  ["2026-03-01T12:00:00Z", NOW],
  ["2026-03-01 14:00+02", NOW],
  ["2026/3/1 06:30:00 -0530", NOW],
  ["2026-03-01t12:00:00,25 UTC", NOW + 250],
  ["2026-03-01", new Date(2026, 2, 1).getTime()],
])("reads %s", (text, ms) => expect(parseMoment(text, NOW)).toEqual({ kind: "time", ms }));

test.each(["2h", "01/02/2026", "2026-02-30", "2026-03-01 25:00", "", "--since=now"])("refuses %j", (text) =>
  expect(parseMoment(text, NOW)).toBeUndefined(),
);
