import type { Encoder } from "../encoder.ts";
import type { Findings } from "../event.ts";
import { isStorableTime } from "../identity.ts";
import { journalEvent, meaningOf, programOf, timeOf } from "./entry.ts";
import { type Entry, type Field, SLOT } from "./field.ts";
import { isPlaced, isRedundant, mapField, SHORT_CONTAINER_ID } from "./homes.ts";

const MAX_NAMES = 4096;
const MAX_VALUE_LENGTH = 2048;
const NEEDS_ESCAPE = /["\\\t\n]/;
/** What the encoder writes once per document, and so cannot be part of a piece. */
const WHOLE_DOCUMENT_FIELD = /,"bridge\.(?:overflow|truncated)/;

interface Name {
  /** What leads up to the value within `event.original`. */
  opening: string | undefined;
  placed: boolean;
  /** The last entry that had it. */
  entry: Entry | undefined;
}

/** What one field adds to a document. */
interface Piece {
  name: Name;
  original: string;
  mapped: Findings | undefined;
  /** The name that a message's meaning may take from it. */
  home: string | undefined;
  json: string;
}

/** Text as it stands within a string, within the JSON that `event.original` holds as a string. */
const escapeTwice = (text: string) =>
  NEEDS_ESCAPE.test(text) ? JSON.stringify(JSON.stringify(text)).slice(3, -3) : text;

/**
 * Gives the document of `encoder.encode(journalEvent(entry))`, but for the order of its keys. An ordinary entry's is put
 * together from pieces, which are made once for each `Field`. The fields' `memo` is its own.
 */
export function createEntryEncoder(encoder: Encoder, source: string): (entry: Entry, sequence: number) => string {
  const head = encoder.head(source);
  const names = new Map<string, Name>();

  function nameOf(text: string): Name | undefined {
    let name = names.get(text);
    if (name || names.size === MAX_NAMES) return name;
    name = { opening: isRedundant(text) ? undefined : `,\\"${text}\\":\\"`, placed: isPlaced(text), entry: undefined };
    names.set(text, name);
    return name;
  }

  /** Null for a field that only the general way can encode. */
  function pieceOf({ name: text, value }: Field): Piece | null {
    const name = nameOf(text);
    if (!name || typeof value !== "string" || value.length > MAX_VALUE_LENGTH) return null;
    const original = name.opening ? `${name.opening}${escapeTwice(value)}\\"` : "";
    if (name.placed) return { name, original, mapped: undefined, home: undefined, json: "" };
    const mapped = mapField(text, value);
    const json = encoder.fragment(source, mapped);
    if (WHOLE_DOCUMENT_FIELD.test(json)) return null;
    return { name, original, mapped, home: mapped.extra ? undefined : Object.keys(mapped.fields)[0], json };
  }

  /** The piece without the field that the message's meaning has taken. */
  const yielding = ({ mapped, home }: Piece) =>
    encoder.fragment(source, { fields: { ...mapped?.fields, [home as string]: undefined } });

  function assemble(entry: Entry, sequence: number): string | undefined {
    const { fields } = entry;
    const time = timeOf(entry);
    const cursor = fields[0];
    if (entry.cut || entry.damaged || entry.parts > 1 || cursor?.name !== "__CURSOR" || !isStorableTime(time)) return;
    const code = programOf(entry);
    const message = entry.text(SLOT.MESSAGE) ?? "";
    const meaning = meaningOf(entry, code, message);
    const hasFullId = entry.field(SLOT.CONTAINER_ID_FULL) !== undefined;

    let original = "";
    let json = "";
    for (const field of fields) {
      if (field.memo === undefined) field.memo = pieceOf(field);
      const piece = field.memo as Piece | null;
      if (!piece || piece.name.entry === entry) return;
      piece.name.entry = entry;
      original += field === cursor ? piece.original.slice(1) : piece.original;
      if (!piece.mapped || (hasFullId && field.name === SHORT_CONTAINER_ID)) continue;
      if (meaning && !piece.home && meaning.extra?.[field.name] !== undefined) return;
      json += meaning && piece.home && meaning.fields[piece.home] !== undefined ? yielding(piece) : piece.json;
    }
    const found = meaning ? encoder.fragment(source, meaning) : "";
    const own = encoder.fragment(source, { fields: { "event.code": code, message } });
    // The journal's fields come last: should a message's key be spelled into one of their names, they prevail.
    return `${head},"@timestamp":"${time}","event.original":"{${original}}","event.sequence":${sequence}${own}${found}${json}}`;
  }

  return (entry, sequence) => assemble(entry, sequence) ?? encoder.encode(journalEvent(entry, source));
}
