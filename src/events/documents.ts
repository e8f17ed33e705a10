import { concat, release } from "../system/memory.ts";

/**
 * Encoded events: UTF-8, one flat JSON object a line, each line ended by a newline. Every object starts with
 * `bridge.context` and `bridge.source`, in that order. Events keep this form from the source to the destination.
 */
export interface Documents {
  bytes: Buffer;
  count: number;
}

export const NEWLINE = 10;

export function pack(lines: readonly string[]): Documents {
  return { bytes: Buffer.from(lines.length > 0 ? `${lines.join("\n")}\n` : ""), count: lines.length };
}

export function unpack({ bytes, count }: Documents): string[] {
  return count > 0 ? bytes.toString("utf8", 0, bytes.length - 1).split("\n") : [];
}

/** Joins parts that the caller owns, and frees them. */
export function merge(parts: readonly Documents[]): Documents {
  if (parts.length === 1 && parts[0]) return parts[0];
  const bytes = concat(parts.map((part) => part.bytes));
  for (const part of parts) release(part.bytes);
  return { bytes, count: parts.reduce((sum, part) => sum + part.count, 0) };
}

/** Splits after `count` documents, or earlier to keep the head within `maxBytes`; one document is always let through. */
export function split(all: Documents, count: number, maxBytes = Infinity): [head: Documents, rest: Documents] {
  let end = all.bytes.length;
  let taken = all.count;
  if (taken > count || end > maxBytes) {
    for (end = 0, taken = 0; taken < Math.min(count, all.count); taken++) {
      const next = all.bytes.indexOf(NEWLINE, end) + 1;
      if (next > maxBytes && taken > 0) break;
      end = next;
    }
  }
  return [
    { bytes: all.bytes.subarray(0, end), count: taken },
    { bytes: all.bytes.subarray(end), count: all.count - taken },
  ];
}
