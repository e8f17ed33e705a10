import { once } from "node:events";
import { printable } from "../system/text.ts";

/** Writes to stdout, and waits while its reader is behind. */
export async function print(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, "drain");
}

/** A line of JSON that is safe on a terminal: the control characters that JSON allows are escaped too. */
export const jsonLine = (json: string): string => `${printable(json)}\n`;

/** Rows in aligned columns, numbers to the right. */
export function table(rows: (string | number)[][]): string {
  const cells = rows.map((row) => row.map((cell) => printable(cell.toLocaleString("en-US"))));
  const width = (column: number) => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const widths = cells[0]?.map((_, column) => width(column)) ?? [];
  const pad = (cell: string, column: number) =>
    typeof rows[1]?.[column] === "number" ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[column] ?? 0);
  return cells.map((row) => `${row.map(pad).join("  ").trimEnd()}\n`).join("");
}
