import { flatten } from "../structured.ts";
import { enriched, type Format, type ParseContext, type Parsed, setTime, UNFINISHED } from "./format.ts";
import { MAX_RECORD_LINES } from "./text.ts";
import { type Clock, readTime } from "./time.ts";

/** Docker's json-file driver. Only the last piece of a line ends in a line break. */
const DOCKER_STREAM = /","stream":"(stdout|stderr)"/;
/** containerd and CRI-O: P marks a piece, F the last one. */
const CRI = /^(\d{4}-\S{15,35}) (stdout|stderr) ([PF])(?: |$)/;

function pieceOf(line: string): { stream: string; last: boolean } | undefined {
  const cri = CRI.exec(line);
  if (cri) return { stream: cri[2] as string, last: cri[3] === "F" };
  const docker = DOCKER_STREAM.exec(line);
  return docker ? { stream: docker[1] as string, last: line.endsWith("\\n", docker.index) } : undefined;
}

/** Runtimes split a line into pieces of 16 KiB. A line of the other stream in between ends the joining. */
export function endOfContainerLine(lines: readonly string[], start: number): number {
  const first = pieceOf(lines[start] as string);
  if (!first || first.last) return start + 1;
  for (let at = start + 1; at < lines.length; at++) {
    const piece = pieceOf(lines[at] as string);
    if (piece?.stream !== first.stream || at - start === MAX_RECORD_LINES) return at;
    if (piece.last) return at + 1;
  }
  return UNFINISHED;
}

export function parseDocker(pieces: Record<string, unknown>[], clock: Clock): Parsed {
  const { log: _, time, ...rest } = pieces[0] ?? {};
  const message = pieces.map((piece) => piece.log).join("");
  const parsed: Parsed = {
    time: undefined,
    program: "container",
    message: message.replace(/\r?\n$/, ""),
    fields: {},
    extra: flatten(rest),
  };
  return enriched(
    setTime(parsed, typeof time === "string" || typeof time === "number" ? readTime(time, clock) : undefined),
  );
}

function parseCri(text: string, { clock }: ParseContext): Parsed | undefined {
  const [, time, stream] = CRI.exec(text) ?? [];
  if (!time) return undefined;
  const pieces = text.split("\n").map((line) => ({ log: line.replace(CRI, ""), stream, time }));
  return parseDocker(pieces, clock);
}

export const cri: Format = { parse: parseCri, end: endOfContainerLine };
