import type { Findings } from "../event.ts";
import type { Common } from "./entry.ts";
import { SLOT } from "./field.ts";
import { SHORT_CONTAINER_ID } from "./homes.ts";
import type { Naming, Piece, Pieces } from "./pieces.ts";

/** A message's meaning takes this many different sets of fields from one row, at most, before they are made anew. */
const MAX_VARIANTS = 8;

/** What the fields of a `Common` add to a document, joined once for all the entries that have them. */
export class Row {
  /** Within `event.original`. */
  readonly original: Buffer;
  readonly json: Buffer;
  readonly hasShortId: boolean;
  /** What entries with this row were last found to have as their `event.code`. */
  code: { program: string; json: Buffer } | undefined;
  readonly #pieces: Piece[];
  /** By the id of a naming: whether the row has it. */
  readonly #names: Uint8Array;
  readonly #homes = new Set<string>();
  readonly #extras = new Set<string>();
  readonly #variants = new Map<string, Buffer>();

  private constructor(pieces: Piece[], hasFullId: boolean) {
    const isShortId = ({ naming }: Piece) => naming.text === SHORT_CONTAINER_ID;
    this.original = Buffer.concat(pieces.flatMap((piece) => piece.original ?? []));
    this.#pieces = pieces.map((piece) => (hasFullId && isShortId(piece) ? { ...piece, json: undefined } : piece));
    this.#names = new Uint8Array(Math.max(0, ...pieces.map(({ naming }) => naming.id + 1)));
    for (const { naming } of pieces) this.#names[naming.id] = 1;
    for (const { json, home, naming } of this.#pieces)
      if (json) (home ? this.#homes : this.#extras).add(home ?? naming.text);
    this.hasShortId = !hasFullId && pieces.some(isShortId);
    this.json = Buffer.concat(this.#pieces.flatMap((piece) => piece.json ?? []));
  }

  /** Null where a field is repeated, or only the general way can encode it. */
  static of(common: Common, known: Pieces): Row | null {
    const pieces = common.fields.map((field) => known.of(field));
    if (!pieces.every((piece) => piece !== null)) return null;
    if (new Set(pieces.map((piece) => piece.naming)).size < pieces.length) return null;
    return new Row(pieces, common.index[SLOT.CONTAINER_ID_FULL] !== undefined);
  }

  has(naming: Naming): boolean {
    return naming.id < this.#names.length && this.#names[naming.id] === 1;
  }

  /** Its fields but for those that a meaning takes. Undefined where the two have an `extra` of one name. */
  jsonBeside({ fields, extra }: Findings): Buffer | undefined {
    for (const name in extra) if (this.#extras.has(name) && extra[name] !== undefined) return undefined;
    let taken = "";
    for (const name in fields) if (this.#homes.has(name) && fields[name] !== undefined) taken += name;
    if (!taken) return this.json;
    if (this.#variants.size > MAX_VARIANTS) this.#variants.clear();
    const left = ({ json, home, rest }: Piece) => (json && home && fields[home] !== undefined ? rest : json) ?? [];
    return this.#variants.getOrInsertComputed(taken, () => Buffer.concat(this.#pieces.flatMap(left)));
  }
}
