import { enriched, type Format, type ParseContext, type Parsed, setTime, UNFINISHED } from "./format.ts";
import { MAX_RECORD_LINES } from "./text.ts";
import { readTime } from "./time.ts";

const AUDIT = /^(?:node=\S+ )?type=\S+ msg=audit\(([^)]{1,40}):\d+\) ?:/;
const DPKG =
  /^(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d) (?=(?:startup (?:archives|packages) [a-z-]+|(?:status [a-z-]+|install|upgrade|configure|trigproc|disappear|remove|purge) \S+ \S+(?: \S+)?|conffile \S+ (?:install|keep))\s*$)/;
const APT = /^Start-Date: (.+)/;

/** A format whose `opening` captures the time, and whose content the security rules read. */
function ruled(program: string, opening: RegExp, { dropOpening = false } = {}): Format["parse"] {
  return (text: string, { clock }: ParseContext): Parsed | undefined => {
    const match = opening.exec(text);
    if (!match) return undefined;
    const message = dropOpening ? text.slice(match[0].length) : text;
    return enriched(setTime({ time: undefined, program, message, fields: {} }, readTime(match[1] ?? "", clock)));
  };
}

/** A run of apt that was killed has no `End-Date`. */
function endOfAptRun(lines: readonly string[], start: number): number {
  if (!APT.test(lines[start] as string)) return start + 1;
  for (let at = start + 1; at < lines.length; at++) {
    const line = lines[at] as string;
    if (line.startsWith("End-Date: ")) return at + 1;
    if (APT.test(line) || at - start === MAX_RECORD_LINES) return at;
  }
  return UNFINISHED;
}

export const audit: Format = { parse: ruled("audit", AUDIT) };
export const dpkg: Format = { parse: ruled("dpkg", DPKG, { dropOpening: true }) };
export const apt: Format = { parse: ruled("apt", APT), end: endOfAptRun };
