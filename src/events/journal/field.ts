import { isUtf8 } from "node:buffer";

/** The fields that are looked up for every entry. An entry keeps the first of each at hand. */
const INDEXED = [
  "__CURSOR",
  "__REALTIME_TIMESTAMP",
  "MESSAGE",
  "MESSAGE_ID",
  "SYSLOG_IDENTIFIER",
  "CONTAINER_ID_FULL",
  "CONTAINER_PARTIAL_MESSAGE",
  "_PID",
  "_UID",
  "_EXE",
  "_COMM",
  "_TRANSPORT",
  "_SYSTEMD_UNIT",
] as const;

export const SLOT = Object.fromEntries(INDEXED.map((name, slot) => [name, slot])) as Record<
  (typeof INDEXED)[number],
  number
>;

export const slotOf = (name: string): number => (INDEXED as readonly string[]).indexOf(name);

/** One value of an entry. Entries that have the same value may share the object. */
export class Field {
  /** What a reader has derived from this field, so that it does so once. */
  memo: unknown;

  constructor(
    readonly name: string,
    /** Text where it is printable UTF-8, else bytes: the line that `journalctl -o json` draws. */
    readonly value: string | Buffer,
    readonly slot = slotOf(name),
  ) {}
}

export class Entry {
  /** In the journal's order. A name can repeat. */
  readonly fields: Field[] = [];
  /** A value was too long and has been cut. */
  cut = false;
  /** Some of the entry could not be read. */
  damaged = false;
  /** How many entries were joined into this one. */
  parts = 1;
  /** How many bytes of the input lead up to the entry's end. */
  end = 0;
  readonly #indexed: (Field | undefined)[] = new Array(INDEXED.length);

  add(field: Field): this {
    this.fields.push(field);
    if (field.slot >= 0) this.#indexed[field.slot] ??= field;
    return this;
  }

  field(slot: number): Field | undefined {
    return this.#indexed[slot];
  }

  text(slot: number): string | undefined {
    const field = this.#indexed[slot];
    return field && readable(field.value);
  }

  /** The first value of any field. Slower than `text`. */
  find(name: string): string | undefined {
    const field = this.fields.find((field) => field.name === name);
    return field && readable(field.value);
  }
}

const NOT_PRINTABLE = /[^\P{Cc}\t\n]|\p{Noncharacter_Code_Point}|\p{Surrogate}/u;

export const isPrintable = (text: string): boolean => !NOT_PRINTABLE.test(text);

export function fieldValue(bytes: Buffer): string | Buffer {
  const text = isUtf8(bytes) ? bytes.toString() : undefined;
  return text !== undefined && isPrintable(text) ? text : bytes;
}

/** Colours, cursor movements and changes of the character set. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it looks for
const TERMINAL_ESCAPE = /\x1b(?:\[[0-?]{0,64}[ -/]?[@-~]|\([AB0])/g;
const UTF8_RUN = /(?:[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}){1,256}/g;
const CONTROL = /[^\P{Cc}\t\n]/gu;
const SPELLED = Array.from({ length: 0xa0 }, (_, code) => `\\x${code.toString(16).padStart(2, "0")}`);

/** Text for people: no colour codes, stray bytes read as Latin-1, control characters spelled as `\x00`. */
export function readable(value: string | Buffer): string {
  if (typeof value === "string") return value;
  return value
    .toString("latin1")
    .replace(TERMINAL_ESCAPE, "")
    .replace(/\r(?=\n|$)/g, "")
    .replace(UTF8_RUN, (run) => Buffer.from(run, "latin1").toString())
    .replace(CONTROL, (character) => SPELLED[character.charCodeAt(0)] as string);
}
