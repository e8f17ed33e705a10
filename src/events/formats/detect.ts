import type { Table } from "./format.ts";
import { FORMATS, RECOGNISABLE } from "./formats.ts";
import { isJournalExport } from "./journal.ts";
import { newlineOf, splitLines } from "./lines.ts";
import type { FormatName } from "./names.ts";
import { findTable, headlessTable } from "./table.ts";
import { isBlank } from "./text.ts";
import { createClock, readTime } from "./time.ts";

/** How a file or body is to be read. Plain data, so that it can be kept with a position. */
export interface Layout {
  format: FormatName;
  /** Whether the format was detected. A record in another format is then read as what it is. */
  detected: boolean;
  table?: Table;
  encoding: string;
  newline: string;
}

export interface Hints {
  format?: FormatName;
  /** A name that ends in .csv or .tsv speaks for a table. */
  fileName?: string;
}

const SAMPLE_LINES = 200;
const SAMPLE_RECORDS = 20;

/** The format of most of the first records, if it is that of at least half of them. */
function vote(lines: readonly string[]): FormatName | undefined {
  const context = { clock: createClock() };
  const votes = new Map<FormatName, number>();
  let records = 0;
  for (let at = 0; at < lines.length && records < SAMPLE_RECORDS; ) {
    let next = at + 1;
    if (!isBlank(lines[at] as string)) {
      records++;
      for (const name of RECOGNISABLE) {
        const end = FORMATS[name].end?.(lines, at, context) ?? next;
        const isSpreadObject = name === "json" && end > next;
        if (!isSpreadObject && !FORMATS[name].parse(lines.slice(at, end).join("\n").trimEnd(), context)) continue;
        votes.set(name, (votes.get(name) ?? 0) + 1);
        next = end;
        break;
      }
    }
    at = next;
  }
  const [name, count = 0] = [...votes].sort((a, b) => b[1] - a[1])[0] ?? [];
  return count * 2 >= records ? name : undefined;
}

function detectFormat(sample: string[], { format: named, fileName = "" }: Hints): Omit<Layout, "encoding" | "newline"> {
  const isTable = named === "csv" || named === "tsv";
  const format = named ?? (isJournalExport(sample) ? "journal-export" : vote(sample));
  if (format && !isTable) return { format, detected: !named };
  const expected = isTable || /\.[ct]sv$/i.test(fileName);
  const clock = createClock();
  const table =
    findTable(sample, expected) ??
    (expected ? headlessTable(sample, (cell) => !readTime(cell, clock).unknown) : undefined);
  if (!table || (!isTable && table.columns.length < 2)) return { format: "text", detected: true };
  return { format: table.delimiter === "\t" ? "tsv" : "csv", detected: false, table };
}

/** Decides by the first lines of a text that was decoded from `encoding`. */
export function detectLayout(head: string, encoding: string, hints: Hints): Layout {
  const newline = newlineOf(head);
  const format = detectFormat(splitLines(head, newline).slice(0, SAMPLE_LINES), hints);
  return { ...format, encoding, newline };
}
