export const MOMENT_FORMS =
  'now, all, boot, an offset such as "-2h" (s, m, h, d, w), or a date such as "2026-03-01 14:30" or "2026-03-01T14:30:00Z"';

/** A `since` or `until`. `ms` is the moment in milliseconds since 1970. */
export type Moment = { kind: "all" } | { kind: "boot" } | { kind: "now" | "time"; ms: number };

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };
const UNIT = "(s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?|w|weeks?)";
const OFFSET = new RegExp(`^(?:([+-]) ?(\\d{1,6}) ?${UNIT}|(\\d{1,6}) ?${UNIT} ago)$`);
const DATE =
  /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[t ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$/;

/** Reads one of `MOMENT_FORMS`. A date without a zone is in the host's, as it is for journalctl. */
export function parseMoment(spelling: string, now: number): Moment | undefined {
  const text = spelling.trim().toLowerCase();
  if (text === "all" || text === "boot") return { kind: text };
  if (text === "now") return { kind: "now", ms: now };
  const ms = parseOffset(text, now) ?? parseDate(text);
  return ms === undefined ? undefined : { kind: "time", ms };
}

function parseOffset(text: string, now: number): number | undefined {
  const match = OFFSET.exec(text);
  if (!match) return undefined;
  const span = Number(match[2] ?? match[4]) * (UNIT_MS[(match[3] ?? match[5] ?? "").charAt(0)] ?? 0);
  return match[1] === "+" ? now + span : now - span;
}

function parseDate(text: string): number | undefined {
  const match = DATE.exec(text);
  if (!match) return undefined;
  const [year, month, day, hour, minute, second] = match.slice(1, 7).map((part = "0") => part.padStart(2, "0"));
  const date = `${year}-${month}-${day}`;
  if (!new Date(`${date}T00:00Z`).toJSON()?.startsWith(date)) return undefined;
  const zone = (match[8] ?? "")
    .replace(/^[a-z]+$/, "Z")
    .replace(/^([+-]\d\d):?(\d\d)?$/, (_, h, m) => `${h}:${m ?? "00"}`);
  const ms = Date.parse(`${date}T${hour}:${minute}:${second}${zone}`);
  return Number.isNaN(ms) ? undefined : ms + Number(`0.${match[7] ?? 0}`) * 1000;
}
