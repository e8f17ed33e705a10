import { z } from "zod";
import { flag, list, text } from "../../config/values.ts";
import { normalizeLevel, SYSLOG_LEVELS } from "../../events/levels.ts";
import { commonParams, rangeParams } from "../params.ts";

const MAX_ITEMS = 1000;

function priorityOf(word: string): number | undefined {
  const level = /^(?:[0-7]|[a-z]{3,})$/i.test(word) ? normalizeLevel(word) : undefined;
  return level && SYSLOG_LEVELS.indexOf(level);
}

/** The priorities of `err` (that and worse) or `err..notice`, lowest number first. */
export function priorityRange(given: string | number): [number, number] | undefined {
  const ends = `${given}`.split("..").map((word) => priorityOf(word.trim()));
  if (ends.length > 2 || !ends.every((end) => end !== undefined)) return undefined;
  return [ends.length > 1 ? Math.min(...ends) : 0, Math.max(...ends)];
}

const PRIORITY_FORMS =
  'emerg, alert, crit, err, warning, notice, info, debug, 0 to 7, or a range such as "err..notice"';

const names = list(text.max(256))
  .refine((items) => items.length <= MAX_ITEMS, `must have at most ${MAX_ITEMS} items`)
  .default([]);

const match = z
  .string()
  .regex(/^(?:\+$|(?!__)[A-Z_\d]{1,64}=)/, 'must be "+" or FIELD=value with the name in capitals, such as "_UID=0"');

const matches = list(match)
  .refine((items) => items.length <= MAX_ITEMS, `must have at most ${MAX_ITEMS} items`)
  .refine(
    (items) => items.every((item, at) => item !== "+" || (at > 0 && (items[at + 1] ?? "+") !== "+")),
    '"+" can only stand between two matches',
  )
  .default([]);

export const journalParams = z.strictObject({
  ...commonParams,
  ...rangeParams,
  units: names,
  exclude_units: names,
  identifiers: names,
  priority: z
    .union([z.string(), z.number()], `must be ${PRIORITY_FORMS}`)
    .refine((given) => priorityRange(given) !== undefined, `must be ${PRIORITY_FORMS}`)
    .optional(),
  matches,
  direct: flag.default(true),
  directory: text.refine((path) => !path.includes("\0"), "must be a path").optional(),
  namespace: text
    .regex(/^(?:\*|\+?\w[\w.:-]{0,199})$/, 'must be a name, "+name" to add the default journal, or "*" for all')
    .optional(),
});

export type JournalParams = z.output<typeof journalParams>;
