import type { Entry } from "../journal/entry.ts";
import { entryFromJson, journalEvent } from "../journal/event.ts";
import { ExportParser } from "../journal/export-parser.ts";
import { type Format, type Parsed, UNFINISHED } from "./format.ts";

const FIRST_FIELD = /^(?:__CURSOR=s=|__REALTIME_TIMESTAMP=\d)/;
const NAME = /^[A-Z_\d]+$/;
const SIZE_BYTES = 8;

function parseEntry(entry: Entry): Parsed {
  const { time, code, message, original, fields, extra } = journalEvent(entry, "");
  return { time: time === "0" ? undefined : time, program: code, message, original, fields, extra };
}

export const parseJournalJson = (object: Record<string, unknown>): Parsed => parseEntry(entryFromJson(object));

export function isJournalExport(lines: readonly string[]): boolean {
  const end = lines.indexOf("");
  const entry = end > 0 ? lines.slice(0, end) : lines;
  return /^[A-Z_\d]+=/.test(entry[0] ?? "") && entry.some((line) => FIRST_FIELD.test(line));
}

/** An entry ends at an empty line, unless that is within a binary value: a bare name, its size, then its bytes. */
function end(lines: readonly string[], start: number): number {
  for (let at = start; at < lines.length; at++) {
    const line = lines[at] as string;
    if (line === "") return at + 1;
    if (!NAME.test(line)) continue;
    const size = Buffer.from(
      lines
        .slice(at + 1, at + 2 + SIZE_BYTES)
        .join("\n")
        .slice(0, SIZE_BYTES),
      "latin1",
    );
    if (size.length < SIZE_BYTES) return UNFINISHED;
    if (size.readUInt32LE(4) !== 0) continue;
    for (let left = SIZE_BYTES + size.readUInt32LE() + 1; left > 0 && at < lines.length; ) {
      left -= (lines[++at]?.length ?? 0) + 1;
    }
  }
  return UNFINISHED;
}

function parse(text: string): Parsed[] | undefined {
  const parser = new ExportParser();
  const entries = [...parser.push(Buffer.from(`${text}\n`, "latin1")), ...parser.end()];
  return entries.length > 0 ? entries.map(parseEntry) : undefined;
}

export const journalExport: Format = { parse, end, binary: true };
