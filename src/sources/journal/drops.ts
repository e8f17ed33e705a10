import type { Entry } from "../../events/journal/entry.ts";
import { timeOf } from "../../events/journal/event.ts";
import { SLOT } from "../../events/journal/field.ts";
import type { Filter } from "./filter.ts";
import type { JournalGap } from "./trail.ts";

/** The gap that journald announces in this entry. Only journald itself has the transport `driver`. */
export function announcedGap(entry: Entry, filter: Filter): JournalGap | undefined {
  if (entry.text(SLOT._TRANSPORT) !== "driver") return undefined;
  const message = entry.text(SLOT.MESSAGE) ?? "";
  const [, suppressed, unit = ""] = /^Suppressed (\d+) messages from (.+)/.exec(message) ?? [];
  const [, missed] = /^Missed (\d+) kernel messages/.exec(message) ?? [];
  // Some versions give the unit's control group.
  if (!(suppressed ?? missed) || !filter.mayAccept(unit.slice(unit.lastIndexOf("/") + 1))) return undefined;
  const time = timeOf(entry);
  return {
    time,
    to: time,
    count: Number(suppressed ?? missed),
    cause: suppressed ? "journal_suppressed" : "journal_kernel_overrun",
    message: suppressed
      ? `journald dropped ${suppressed} messages from ${unit}, which passed its rate limit (RateLimitBurst)`
      : `journald missed ${missed} kernel messages, which the kernel's buffer could not hold (log_buf_len)`,
  };
}
