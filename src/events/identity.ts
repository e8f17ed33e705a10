import { printable } from "../system/text.ts";
import { type Event, isoFromNanos } from "./event.ts";
import { asText, cut, digest } from "./values.ts";

const MAX_NAME_BYTES = 900;
const MAX_CODE_BYTES = 256;

/** Gulp keeps names in PostgreSQL, which takes no NUL, and in a new field, which must not be typed as a number. */
export const contextName = (name: string): string =>
  asText(cut(printable(name.toWellFormed()), MAX_NAME_BYTES)) || "unknown";

/**
 * Gulp knows a source by what follows the last `/` of its name, in lower case. A digest of the whole path keeps
 * `/a/access.log`, `/b/access.log` and `/b/Access.log` apart. A name that has its digest already is left alone.
 */
export function sourceName(name: string): string {
  const [, path, tag] = /^(.*) \[([\da-f]{12})\]$/s.exec(name) ?? [];
  if (path !== undefined && path === contextName(path) && tag === digest(path)) return name;
  const clean = contextName(name);
  return clean.includes("/") ? `${clean} [${digest(clean)}]` : clean;
}

/**
 * Gulp calls `int()` on a code that is `isnumeric()`, which fails on `½` or `三` and can overflow. It also caches codes
 * in one table with context and source names, under keys such as `bridge.context-web1`.
 */
const UNSAFE_CODE = /^[\p{N}\p{Script=Han}]+$|^(?:bridge\.context|[\da-f]+-bridge\.source)-/u;

export function eventCode(code: string): string {
  if (code === "") return "unknown";
  return cut(UNSAFE_CODE.test(code) ? `#${code}` : code, MAX_CODE_BYTES);
}

/** Gulp guesses a number's unit by its size, and so misreads nanoseconds up to 10^18, which is September 2001. */
export const isStorableTime = (nanos: string): boolean =>
  /^(?!10{18})[1-8]\d{18}$/.test(nanos) || (/^9\d{18}$/.test(nanos) && nanos <= "9214646400000000000");

/** A time that Gulp cannot store, for `bridge.time`. */
export const spellTime = (nanos: string): string =>
  /^\d{1,20}$/.test(nanos) ? isoFromNanos(nanos) : `${nanos.slice(0, 64)} ns`;

/** Gulp gives one value to all times that it cannot store, so the sequence has to tell such events apart. */
export const sequenceOf = ({ time, sequence }: Pick<Event, "time" | "sequence">): number =>
  isStorableTime(time) && Number.isSafeInteger(sequence)
    ? sequence
    : Number.parseInt(digest(`${time} ${sequence}`), 16);

export const hasIdentity = (document: Record<string, unknown>): boolean =>
  ["@timestamp", "event.original", "event.code"].every((name) => typeof document[name] === "string") &&
  Number.isSafeInteger(document["event.sequence"]);
