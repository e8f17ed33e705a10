import type { Findings, Value } from "../event.ts";
import { liftFields } from "../structured.ts";
import { isAddress, looksTyped } from "../values.ts";
import { programOf } from "./keyed.ts";

/** A field, or something else that only one value of a line may set. */
export interface Claim {
  /** The last line that set it. */
  line: number;
}

/** What one value adds to a document. */
export interface Piece {
  bytes: Buffer;
  /** Whether the value's JSON follows the bytes, as it stands in the line. */
  open: boolean;
  claims: Claim[];
  program: string | undefined;
}

export interface SlotContext {
  fragment(findings: Findings): string;
  claim(name: string): Claim;
}

/** For each slot. Their keys are copies, since a slice would keep its whole chunk alive. */
const MAX_REMEMBERED = 64;

/** The encoder treats all values of one kind alike. */
const KIND = { integer: 0, address: 1, word: 2, other: 3 };

/** One place for a value in a line. It asks the ordinary path what a value gives, and remembers the answer. */
export class Slot {
  readonly #byKind: (Piece | undefined)[] = [];
  readonly #byValue = new Map<string, Piece>();
  readonly #context: SlotContext;
  readonly #key: string;
  readonly #quoted: boolean;
  /** A level depends on the word. */
  readonly #isLevel: boolean;

  constructor(key: string, quoted: boolean, context: SlotContext) {
    this.#key = key;
    this.#quoted = quoted;
    this.#context = context;
    this.#isLevel = "log.level" in liftFields({ [key]: "info" }).fields;
  }

  /** `text` is the value without its quotes. Undefined for a second time or message. */
  pieceFor(text: string): Piece | undefined {
    const kind = this.#kindOf(text);
    return this.#byKind[kind] ?? this.#byValue.get(text) ?? this.#learn(text, kind);
  }

  #kindOf(text: string): number {
    if (this.#isLevel) return KIND.other;
    if (!this.#quoted) return /^-?[1-9]\d*$/.test(text) ? KIND.integer : KIND.other;
    if (text === "" || looksTyped(text)) return KIND.other;
    return /^[\da-f]*[.:][\da-f.:]+$/i.test(text) && isAddress(text) ? KIND.address : KIND.word;
  }

  #learn(text: string, kind: number): Piece | undefined {
    const json = this.#quoted ? `"${text}"` : text;
    const lifted = liftFields({ [this.#key]: JSON.parse(json) as Value });
    if (lifted.time !== undefined || lifted.message !== undefined) return undefined;
    const fragment = this.#context.fragment(lifted);
    const columns = Object.keys(JSON.parse(`{${fragment.slice(1)}}`));
    const program = programOf(lifted.fields);
    const names = new Set([...columns, ...Object.keys(lifted.fields), ...(program === undefined ? [] : ["program"])]);
    const prefix = `,"${columns[0]}":`;
    const open = kind !== KIND.other && program === undefined && fragment === prefix + json;
    const piece = {
      bytes: Buffer.from(open ? prefix : fragment),
      open,
      claims: [...names].map(this.#context.claim),
      program,
    };
    if (open) this.#byKind[kind] = piece;
    else if (this.#byValue.size < MAX_REMEMBERED) this.#byValue.set(Buffer.from(text).toString(), piece);
    return piece;
  }
}
