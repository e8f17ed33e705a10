import { uptime } from "node:os";
import { parseMoment } from "../moment.ts";

/** A `since` or `until` in microseconds since 1970. `all` has no time. */
export function microsOf(spelling: string | undefined, startedAt: number): number | undefined {
  const moment = spelling === undefined ? undefined : parseMoment(spelling, startedAt);
  if (!moment || moment.kind === "all") return undefined;
  return Math.round((moment.kind === "boot" ? Date.now() - uptime() * 1000 : moment.ms) * 1000);
}
