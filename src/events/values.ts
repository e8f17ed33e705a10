import type { Value } from "./event.ts";
import type { FieldType } from "./field-types.ts";

const NEEDS_ESCAPE = /[^ !#-[\]-\ud7ff]/;

/** A JSON string. A lone surrogate, which makes Gulp drop the whole chunk, becomes U+FFFD. */
export const quote = (text: string): string =>
  NEEDS_ESCAPE.test(text) ? JSON.stringify(text.toWellFormed()) : `"${text}"`;

export function asJson(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch {
    return "[nested too deeply]";
  }
}

export const digest = (text: string): string => Bun.SHA256.hash(text, "hex").slice(0, 12);

/**
 * Keeps text within `maxBytes` of UTF-8; gives the same string where it fits. The mark at the cut holds a digest of
 * the whole, so that texts that differ only beyond it stay different.
 */
export function cut(text: string, maxBytes: number): string {
  if (text.length * 3 <= maxBytes) return text;
  const bytes = Buffer.from(text);
  if (bytes.length <= maxBytes) return text;
  const mark = `…[cut from ${bytes.length} bytes, ${digest(text)}]`;
  let end = maxBytes - Buffer.byteLength(mark);
  while (((bytes[end] as number) & 0xc0) === 0x80) end--;
  return bytes.toString("utf8", 0, end) + mark;
}

/**
 * What Java's `Long.parseLong` or `Double.parseDouble` may accept, and OpenSearch's default date formats,
 * one of which is milliseconds with an optional point at the end.
 */
const DETECTED = new RegExp(
  [
    String.raw`^[+-]?\p{Nd}+$`,
    String.raw`^[\0- ]*[+-]?(?:NaN|Infinity|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[fFdD]?)[\0- ]*$`,
    String.raw`^[\0- ]*[+-]?0[xX][\da-fA-F.]+[pP][+-]?\d+[fFdD]?[\0- ]*$`,
    String.raw`^[+-]*\d+(?:\.\d*)?\.?$`,
    String.raw`^[+-]?\d{4,}(?:[-/]\d\d){0,2}(?:T\S*| \d\d:\d\d:\d\d)?$`,
  ].join("|"),
  "u",
);

/** Whether OpenSearch, meeting this text first in a new field, may type the field as a number or a date. */
export function looksTyped(text: string): boolean {
  const first = text.charCodeAt(0);
  // Of the ASCII letters, only those of NaN and Infinity can start such text.
  if (first > 57 && first < 128 && first !== 78 && first !== 73) return false;
  return DETECTED.test(text);
}

/** Makes sure that a new field becomes text, the way a spreadsheet does: `007` becomes `'007`. */
export const asText = (text: string): string => (looksTyped(text) ? `'${text}` : text);

const ISO_TIME =
  /^(\d{4})-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])(?:T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,9})?(?:Z|[+-](?:0\d|1[0-7]):[0-5]\d)?)?$/;

export function isIsoTime(text: string): boolean {
  const [, year, month, day] = ISO_TIME.exec(text) ?? [];
  if (!day) return false;
  return day <= "28" || new Date(`${year}-${month}-${day}`).getUTCDate() === Number(day);
}

const IPV4 = /^(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)\.){3}(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)$/;

/** An address that an `ip` field takes: without a zone. `node:net` takes megabytes, so it is loaded only for IPv6. */
export const isAddress = (text: string): boolean =>
  IPV4.test(text) || (/^[\da-f.]*:[\da-f:.]{1,44}$/i.test(text) && process.getBuiltinModule("node:net").isIPv6(text));

function asLong(value: Value): string | undefined {
  const number = typeof value === "string" && /^[+-]?\d{1,16}$/.test(value) ? Number(value) : value;
  return Number.isSafeInteger(number) ? `${number}` : undefined;
}

/** A value's JSON for each type that can refuse one; undefined where it does not fit. */
export const STRICT_TYPES: Record<Exclude<FieldType, "keyword" | "text">, (value: Value) => string | undefined> = {
  long: asLong,
  ip: (value) => (typeof value === "string" && isAddress(value) ? `"${value}"` : undefined),
  date: (value) => (typeof value === "string" && isIsoTime(value) ? `"${value}"` : undefined),
  boolean: (value) => (typeof value === "boolean" || value === "true" || value === "false" ? `${value}` : undefined),
};
