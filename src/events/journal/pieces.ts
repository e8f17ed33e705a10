import type { Encoder } from "../encoder.ts";
import type { Fields } from "../event.ts";
import { looksTyped } from "../values.ts";
import { type Field, HAS, type Name } from "./field.ts";
import { isPlaced, isRedundant, mapField } from "./homes.ts";

const MAX_VALUE_LENGTH = 1024;
const MAX_NAMES = 4096;
/** What the encoder writes once per document, and so cannot be part of a piece. */
const WHOLE_DOCUMENT_FIELD = /,"bridge\.(?:overflow|truncated)/;
const [ZERO, NINE] = [0x30, 0x39];

/** What has been worked out for a field's name. */
export interface Naming {
  text: string;
  /** Counts from 0. */
  id: number;
  /** What leads up to the value within `event.original`. */
  opening: Buffer;
  isPlaced: boolean;
  /** The last document that had it. */
  document: number;
  /** By the shape of a value. */
  frames: (Piece | undefined)[];
}

/** What a field adds to a document: either whole, or as a frame around the bytes of its value. */
export interface Piece {
  naming: Naming;
  /** Within `event.original`. Undefined in a frame. */
  original: Buffer | undefined;
  /** Its fields, or in a frame what comes before the value. Undefined if it has none. */
  json: Buffer | undefined;
  /** In a frame: what comes after the value. */
  closing: Buffer | undefined;
  /** The name that a message's meaning may take from it, and the fields that are left then. */
  home: string | undefined;
  rest: Buffer | undefined;
  /** At most how many bytes it adds, apart from a framed value. */
  size: number;
}

/** Values of one shape are encoded alike: whole numbers of one length, or text that is not taken for anything else. */
function shapeOf(field: Field): number | undefined {
  const { page, start, end, has } = field;
  const length = end - start;
  if (has & HAS.nonDigit) return has & HAS.escape || looksTyped(field.value as string) ? undefined : 0;
  const isExact = length < 16 || (length === 16 && (page.bytes[start] as number) < NINE);
  return length > 1 && isExact && page.bytes[start] !== ZERO ? length : undefined;
}

/** Learns from the encoder, once for each shared field and each shape of value, what fields add to a document. */
export class Pieces {
  readonly #namings = new Map<string, Naming>();

  constructor(
    private readonly encoder: Encoder,
    private readonly source: string,
  ) {}

  /** Null for a field that only the general way can encode. */
  of(field: Field): Piece | null {
    if (field.memo !== undefined) return field.memo as Piece | null;
    const naming = (field.key.memo as Naming | undefined) ?? this.#name(field.key);
    if (!naming) return null;
    const mayFrame = !field.isShared && field.isPlain && field.end - field.start <= MAX_VALUE_LENGTH;
    const shape = !mayFrame ? undefined : naming.isPlaced ? 0 : shapeOf(field);
    if (shape === undefined) {
      field.memo = this.#whole(naming, field);
      return field.memo as Piece | null;
    }
    naming.frames[shape] ??= this.#frame(naming, field);
    return naming.frames[shape] ?? null;
  }

  #name(name: Name): Naming | undefined {
    let naming = this.#namings.get(name.text);
    if (!naming && this.#namings.size < MAX_NAMES) {
      const opening = Buffer.from(isRedundant(name.text) ? "" : `\\",\\"${name.text}\\":\\"`);
      naming = {
        text: name.text,
        id: this.#namings.size,
        opening,
        isPlaced: isPlaced(name.text),
        document: 0,
        frames: [],
      };
      this.#namings.set(name.text, naming);
    }
    name.memo = naming;
    return naming;
  }

  #fragment(fields: Fields, extra?: Fields): Buffer {
    return Buffer.from(this.encoder.fragment(this.source, { fields, extra }));
  }

  #whole(naming: Naming, { name, value }: Field): Piece | null {
    if (typeof value !== "string" || value.length > 8 * MAX_VALUE_LENGTH) return null;
    // As it stands within a string, within the JSON that `event.original` holds as a string.
    const escaped = JSON.stringify(JSON.stringify(value)).slice(3, -3);
    const original = Buffer.from(isRedundant(name) ? "" : naming.opening + escaped);
    const { fields, extra } = naming.isPlaced ? { fields: {}, extra: undefined } : mapField(name, value);
    const [home, ...others] = Object.keys(fields);
    const json = home || extra ? this.#fragment(fields, extra) : undefined;
    if (json && WHOLE_DOCUMENT_FIELD.test(json.toString())) return null;
    const rest = home && others.length > 0 ? this.#fragment({ ...fields, [home]: undefined }) : undefined;
    return { naming, original, json, closing: undefined, home, rest, size: original.length + (json?.length ?? 0) };
  }

  #frame(naming: Naming, field: Field): Piece | undefined {
    const piece = this.#whole(naming, field);
    if (!piece) return undefined;
    if (!isRedundant(field.name)) piece.original = undefined;
    if (!piece.json) return piece;
    const at = piece.json.lastIndexOf(field.value);
    piece.closing = piece.json.subarray(at + field.value.length);
    piece.json = piece.json.subarray(0, at);
    return piece;
  }
}
