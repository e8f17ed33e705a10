import { remember } from "../columns.ts";
import type { Encoder } from "../encoder.ts";
import type { Findings } from "../event.ts";
import { hasRules } from "../security/index.ts";
import type { Entry } from "./entry.ts";
import { meaningOf } from "./event.ts";
import { SLOT } from "./field.ts";

const MAX_REMEMBERED_LENGTH = 256;
const TRUSTED = [SLOT._UID, SLOT._EXE, SLOT._COMM, SLOT._TRANSPORT];

/** What a message says, and that as part of a document. */
export interface Meaning extends Findings {
  json: string;
}

interface Remembered {
  program: string;
  trusted: (string | undefined)[];
  meaning: Meaning | undefined;
}

/** Security rules are the dearest step, and cron, PAM and systemd say the same things over and over. */
export function createMeanings(encoder: Encoder, source: string) {
  const known = new Map<string, Remembered>();

  function find(entry: Entry, program: string, message: string): Meaning | undefined {
    const found = meaningOf(entry, program, message);
    return found && { fields: found.fields, extra: found.extra, json: encoder.fragment(source, found) };
  }

  function isFrom(last: Remembered, entry: Entry, program: string): boolean {
    return last.program === program && TRUSTED.every((slot, at) => entry.text(slot) === last.trusted[at]);
  }

  /** By a cheap hash: messages seen once. Remembering those that never come again would cost more than it saves. */
  const seen = new Int32Array(1024);

  return (entry: Entry, program: string, message: string): Meaning | undefined => {
    if (!hasRules(program) || message.length > MAX_REMEMBERED_LENGTH) return find(entry, program, message);
    const last = known.get(message);
    if (last && isFrom(last, entry, program)) return last.meaning;
    const meaning = find(entry, program, message);
    const hash = Bun.hash.crc32(message) | 0;
    if (seen[hash & 1023] === hash) {
      remember(known, message, { program, trusted: TRUSTED.map((slot) => entry.text(slot)), meaning });
    }
    seen[hash & 1023] = hash;
    return meaning;
  };
}
