import { enrich } from "../../events/enrich.ts";
import { type Event, millisFromNanos, nanosFromMillis } from "../../events/event.ts";
import { createClock, parseTime } from "../../events/formats/time.ts";
import { flatten, liftFields } from "../../events/structured.ts";
import type { Row } from "../../services/profile.ts";
import { asText, asTime } from "../../services/values.ts";
import { InputError } from "../../system/errors.ts";
import { isObject } from "../../system/objects.ts";
import { sha256 } from "../../system/secrets.ts";

const MAX_DEPTH = 64;

/** A row, with what it takes to tell whether it has been read before. */
export interface Sighting {
  row: Row;
  key: string;
  /** Nanoseconds. Undefined if the row has no readable time. */
  time: string | undefined;
  ms: number | undefined;
  arrivedMs: number | undefined;
  /** How many rows of the page before it are the same in everything. */
  twins: number;
}

/** A service's times are in UTC unless they say otherwise. */
function nanosOf(value: unknown): string | undefined {
  const time = asTime(value);
  return time === undefined ? undefined : parseTime(time, createClock({ zone: (wall) => wall }));
}

export function millisOf(value: unknown): number | undefined {
  const nanos = nanosOf(value);
  return nanos === undefined ? undefined : millisFromNanos(nanos);
}

/** JSON with its keys in order, since a service may give them in another order each time. */
function canonical(value: unknown, depth = 0): string {
  if (depth > MAX_DEPTH) return '"[nested too deeply]"';
  if (Array.isArray(value)) return `[${value.map((item) => canonical(item, depth + 1))}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const members = Object.keys(value)
    .sort()
    .map((key) => `${JSON.stringify(key)}:${canonical(value[key], depth + 1)}`);
  return `{${members}}`;
}

/** Rows that are the same in everything share their time, and so their page: counting them there tells them apart. */
export function sight(rows: Row[]): Sighting[] {
  const counts = new Map<string, number>();
  return rows.map((row) => {
    const time = nanosOf(row.time);
    const id = asTime(row.id);
    if (time === undefined && id === undefined) {
      throw new InputError("the query gives rows with neither a timestamp nor an id; let it keep the field timestamp");
    }
    const hash = sha256(`${time} ${id ?? canonical(row.whole)}`).slice(0, 24);
    const twins = counts.get(hash) ?? 0;
    counts.set(hash, twins + 1);
    const ms = time === undefined ? undefined : millisFromNanos(time);
    return { row, key: twins ? `${hash}.${twins}` : hash, time, ms, arrivedMs: millisOf(row.arrived), twins };
  });
}

interface Origin {
  source: string;
  service: string;
  /** Where the task's range starts: the time of a row that has none. */
  since: number;
}

export function eventOf({ row, time, twins }: Sighting, { source, service, since }: Origin): Event {
  const original = canonical(row.whole);
  const { fields, extra, message = original } = liftFields(flatten(row.body));
  const program = asText(fields["process.name"]) ?? asText(fields["service.name"]) ?? service;
  const found = message === original ? undefined : enrich({ program, message });
  const told = Object.entries({ ...row.fields, "event.id": asTime(row.id) }).filter(([, value]) => value !== undefined);
  return {
    source,
    time: time ?? nanosFromMillis(since),
    original,
    code: program,
    sequence: twins,
    message,
    fields: {
      "event.provider": service,
      ...fields,
      ...Object.fromEntries(told),
      ...found?.fields,
      "bridge.time_missing": time === undefined || undefined,
    },
    extra: { ...found?.extra, ...extra },
  };
}
