import type { DocumentBuffer } from "../document-buffer.ts";
import { type Encoder, SEARCHABLE_LENGTH } from "../encoder.ts";
import { enrich } from "../enrich.ts";
import type { Fields } from "../event.ts";
import { isStorableTime } from "../identity.ts";
import { flatten, liftFields } from "../structured.ts";
import { looksTyped } from "../values.ts";
import { dialectOf, parseJson } from "./json.ts";
import { type Claim, type Piece, Slot, type SlotContext } from "./json-slot.ts";
import { type Clock, parseTime } from "./time.ts";

const MAX_TEMPLATES = 8;
const MAX_SLOTS = 64;
const MAX_LINE_LENGTH = 8192;
/** A template costs more to make than a few lines to encode. */
const MISSES_A_TEMPLATE = 32;

/** Printable ASCII that JSON spells as it is. */
const PLAIN = String.raw`[ !#-[\]-~]`;
const STRING = `(${PLAIN}{0,${SEARCHABLE_LENGTH - 1}})`;
const SCALAR = String.raw`(-?(?:0|[1-9]\d{0,14})(?:\.\d{1,9})?|true|false)`;
const KEY_OR_VALUE = new RegExp(`"${PLAIN}*" *:|"${STRING}"|${SCALAR}`, "g");

const ORIGINAL = Buffer.from('","event.original":"');
const SEQUENCE = Buffer.from('","event.sequence":');
const LINE = Buffer.from(',"bridge.line":');
/** More than all of these, a time and two numbers take. */
const FIXED_BYTES = 256;

/** The lines that have the same keys in the same order. */
interface Template {
  pattern: RegExp;
  /** For each value: how many characters stand between it and the one before, and whether it is in quotes. */
  places: { gap: number; quote: number; slot: Slot }[];
  time: number;
  /** -1 where the line itself is the message. */
  message: number;
}

/** What every event of the writer has. */
export interface Setting {
  source: string;
  /** For a line that names no program. */
  code: string;
  fields: Fields;
}

/**
 * The fast path for JSON lines. It writes the document that parsing and encoding a line would give, but for the order
 * of its keys, by copying bytes between pieces that are made once. It declines any line that is not quite ordinary.
 */
export class JsonTemplates {
  readonly #templates: Template[] = [];
  readonly #claims = new Map<string, Claim>();
  readonly #codes = new Map<string | undefined, Buffer>();
  readonly #scratch = Buffer.allocUnsafe(MAX_LINE_LENGTH);
  readonly #setting: Setting;
  readonly #context: SlotContext;
  readonly #opening: Buffer;
  readonly #fixed: Buffer;
  #misses = 0;

  // The line that `read` has accepted.
  #lines = 0;
  #template: Template | undefined;
  #values: string[] = [];
  #program: string | undefined;
  readonly #pieces: (Piece | undefined)[] = [];

  constructor(encoder: Encoder, setting: Setting) {
    this.#setting = setting;
    this.#opening = Buffer.from(`${encoder.head(setting.source)},"@timestamp":"`);
    this.#fixed = Buffer.from(encoder.fragment(setting.source, setting));
    for (const name in setting.fields) this.#claims.set(name, { line: Infinity });
    this.#context = {
      fragment: (findings) => encoder.fragment(setting.source, findings),
      claim: (name) => this.#claims.getOrInsert(name, { line: 0 }),
    };
  }

  /** Gives the line's time if `write` can make its document. */
  read(line: string, clock: Clock): string | undefined {
    if (line.length > MAX_LINE_LENGTH) return undefined;
    for (const template of this.#templates) {
      const values = template.pattern.exec(line);
      if (!values) continue;
      this.#template = template;
      this.#values = values;
      const given = values[template.time + 1] as string;
      // A number is rounded as JSON.parse would, or the event would get another id.
      const time = parseTime(template.places[template.time]?.quote ? given : Number(given), clock);
      return time && isStorableTime(time) && this.#gather(template, values) ? time : undefined;
    }
    if (++this.#misses % MISSES_A_TEMPLATE === 0 && this.#templates.length < MAX_TEMPLATES) this.#learn(line);
    return undefined;
  }

  /** Writes the line that `read` has just accepted. */
  write(out: DocumentBuffer, time: string, sequence: number, lineNumber?: number): void {
    const { places, message } = this.#template as Template;
    const [scratch, values, pieces] = [this.#scratch, this.#values, this.#pieces];
    const length = scratch.write(values[0] as string);
    const code = this.#codeOf(this.#program);
    let size = FIXED_BYTES + this.#opening.length + this.#fixed.length + code.length + length * 7;
    for (let at = 0; at < places.length; at++) size += pieces[at]?.bytes.length ?? 0;
    out.reserve(size);
    out.bytes(this.#opening);
    out.text(time);
    out.bytes(ORIGINAL);
    out.ascii(scratch, 0, length, 1);
    out.bytes(SEQUENCE);
    out.number(sequence);
    out.bytes(code);
    if (message < 0) this.#writeMessage(out, values[0] as string, 0, 1);
    for (let at = 0, end = 0; at < places.length; at++) {
      const { gap, quote } = places[at] as Template["places"][number];
      const [value, piece, start] = [values[at + 1] as string, pieces[at], end + gap];
      end = start + value.length;
      if (at === message) this.#writeMessage(out, value, start, 0);
      if (piece) out.bytes(piece.bytes);
      if (piece?.open) out.ascii(scratch, start - quote, end + quote, 0);
    }
    out.bytes(this.#fixed);
    if (lineNumber !== undefined) {
      out.bytes(LINE);
      out.number(lineNumber);
    }
    out.endDocument();
  }

  #writeMessage(out: DocumentBuffer, text: string, start: number, backslashes: number): void {
    out.message(this.#scratch, start, start + text.length, backslashes, text.includes(" "));
  }

  /** Finds each value's piece. False if values compete for a field, or the message has more to tell. */
  #gather({ places, time, message: messageAt }: Template, values: string[]): boolean {
    const line = ++this.#lines;
    this.#program = undefined;
    for (let at = 0; at < places.length; at++) {
      this.#pieces[at] = undefined;
      if (at === time || at === messageAt) continue;
      const piece = places[at]?.slot.pieceFor(values[at + 1] as string);
      if (!piece) return false;
      for (const claim of piece.claims) {
        if (claim.line >= line) return false;
        claim.line = line;
      }
      this.#pieces[at] = piece;
      this.#program ??= piece.program;
    }
    const [message, program] = [values[messageAt + 1] as string, this.#program];
    if (message === "" || message.length >= SEARCHABLE_LENGTH || looksTyped(message)) return false;
    return messageAt < 0 || program === undefined || enrich({ program, message }) === undefined;
  }

  #codeOf(program: string | undefined): Buffer {
    const known = this.#codes.get(program);
    if (known) return known;
    const code = Buffer.from(this.#context.fragment({ fields: { "event.code": program ?? this.#setting.code } }));
    if (this.#codes.size < MAX_SLOTS) this.#codes.set(program, code);
    return code;
  }

  #learn(line: string): void {
    const tokens = [...line.matchAll(KEY_OR_VALUE)].filter((token) => (token[1] ?? token[2]) !== undefined);
    const between: string[] = [];
    let [numbered, pattern, end] = ["", "^", 0];
    for (const [index, token] of tokens.entries()) {
      const quote = token[1] === undefined ? 0 : 1;
      const before = line.slice(end, token.index + quote);
      end = token.index + token[0].length - quote;
      between.push(before);
      numbered += before + index;
      pattern += RegExp.escape(before) + (quote ? STRING : SCALAR);
    }
    const skeleton = between.join("") + line.slice(end);
    if (tokens.length > MAX_SLOTS || !/^\{[ -Z^-~]*\}$/.test(skeleton)) return;
    // With each value replaced by its number, flattening tells the key of each.
    const keys = keysByNumber(numbered + line.slice(end));
    if (keys?.length !== tokens.length) return;
    const time = keys.findIndex((key) => liftFields({ [key]: "x" }).time);
    const message = keys.findIndex((key) => liftFields({ [key]: "x" }).message);
    if (time < 0 || (message >= 0 && tokens[message]?.[1] === undefined)) return;
    // The encoder learns that the source has the fields that are written here without it.
    this.#context.fragment({ fields: { message: "a b" } });
    const places = keys.map((key, at) => {
      const quote = tokens[at]?.[1] === undefined ? 0 : 1;
      return { gap: (between[at] as string).length, quote, slot: new Slot(key, quote === 1, this.#context) };
    });
    this.#templates.push({
      pattern: new RegExp(`${pattern}${RegExp.escape(line.slice(end))}$`),
      places,
      time,
      message,
    });
  }
}

function keysByNumber(json: string): string[] | undefined {
  const object = parseJson(json) as Record<string, unknown> | undefined;
  if (!object || dialectOf(object)) return undefined;
  const entries = Object.entries(flatten(object)).sort((a, b) => Number(a[1]) - Number(b[1]));
  return entries.every(([, number], index) => `${number}` === `${index}`) ? entries.map(([key]) => key) : undefined;
}
