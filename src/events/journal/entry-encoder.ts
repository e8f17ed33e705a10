import { remember } from "../columns.ts";
import type { DocumentBuffer } from "../document-buffer.ts";
import { type Encoder, SEARCHABLE_LENGTH } from "../encoder.ts";
import type { Findings } from "../event.ts";
import { looksTyped } from "../values.ts";
import { journalEvent, programOf } from "./entry.ts";
import { type Entry, type Field, HAS, SLOT } from "./field.ts";
import { SHORT_CONTAINER_ID } from "./homes.ts";
import { createMeanings } from "./meanings.ts";
import { type Piece, Pieces } from "./pieces.ts";

const ORIGINAL = Buffer.from('000","event.original":"{\\"__CURSOR\\":\\"');
const SEQUENCE = Buffer.from('\\"}","event.sequence":');
const MESSAGE = Buffer.from(',"message":"');
const TEXT = Buffer.from('","bridge.text":"');
const QUOTE = Buffer.from('"');
const CLOSE = Buffer.from("}");
/** More than all of these and a sequence number take. */
const FIXED_BYTES = 256;

/** Microseconds that Gulp can store: from 2004 to 2255. */
function isOrdinaryTime({ bytes, start, end, has }: Field): boolean {
  if (end - start !== 16 || has & HAS.nonDigit) return false;
  const leading = ((bytes[start] as number) - 0x30) * 10 + (bytes[start + 1] as number) - 0x30;
  return leading > 10 && leading < 90;
}

/**
 * Writes the document of `encoder.encode(journalEvent(entry))`, but for the order of its keys. An ordinary entry's is
 * copied together from pieces that are made once, and from the bytes that journalctl wrote. The `memo`s are its own.
 */
export function createEntryEncoder(
  encoder: Encoder,
  source: string,
  out: DocumentBuffer,
): (entry: Entry, sequence: number) => void {
  const opening = Buffer.from(`${encoder.head(source)},"@timestamp":"`);
  const known = new Pieces(encoder, source);
  const meaningOf = createMeanings(encoder, source);
  const codes = new Map<string, Buffer>();
  /** Those of the entry at hand. */
  const pieces: Piece[] = [];
  let document = 0;
  let hasEncodedText = false;

  function copy({ bytes, start, end, has }: Field, backslashes: number): void {
    out.ascii(bytes, start, end, has & HAS.escape ? backslashes : 0);
  }

  /** Gives at most how many bytes they take; undefined if the entry has a field that is repeated or unusual. */
  function gatherPieces(fields: Field[], meaning: Findings | undefined): number | undefined {
    let size = 0;
    document++;
    for (let at = 0; at < fields.length; at++) {
      const field = fields[at] as Field;
      const piece = (field.memo as Piece | undefined) ?? known.of(field);
      if (!piece || piece.naming.document === document) return undefined;
      if (meaning?.extra && !piece.home && piece.json && meaning.extra[field.name] !== undefined) return undefined;
      piece.naming.document = document;
      pieces[at] = piece;
      size += piece.original ? piece.size : piece.size + (field.end - field.start) * 5;
    }
    return size;
  }

  function writeOriginal(fields: Field[]): void {
    out.bytes(ORIGINAL);
    copy(fields[0] as Field, 3);
    for (let at = 1; at < fields.length; at++) {
      const { original, naming } = pieces[at] as Piece;
      out.bytes(original ?? naming.opening);
      if (!original) copy(fields[at] as Field, 3);
    }
  }

  function writeFields(entry: Entry, meaning: Findings | undefined): void {
    const { fields } = entry;
    const hasFullId = entry.field(SLOT.CONTAINER_ID_FULL) !== undefined;
    for (let at = 0; at < fields.length; at++) {
      const { json, closing, home, rest } = pieces[at] as Piece;
      if (!json || (hasFullId && fields[at]?.name === SHORT_CONTAINER_ID)) continue;
      if (meaning && home && meaning.fields[home] !== undefined) {
        if (rest) out.bytes(rest);
        continue;
      }
      out.bytes(json);
      if (!closing) continue;
      copy(fields[at] as Field, 0);
      out.bytes(closing);
    }
  }

  function writeMessage(field: Field | undefined, message: string): void {
    // The encoder sees the first, and so learns that the source has these fields.
    const isOrdinary = field?.isPlain && field.has & HAS.space && message.length <= SEARCHABLE_LENGTH;
    if (!isOrdinary || !hasEncodedText || looksTyped(message)) {
      out.text(encoder.fragment(source, { fields: { message } }));
      hasEncodedText ||= message.includes(" ");
      return;
    }
    out.bytes(MESSAGE);
    copy(field, 1);
    out.bytes(TEXT);
    copy(field, 1);
    out.bytes(QUOTE);
  }

  function writeOrdinary(entry: Entry, sequence: number): boolean {
    const { fields } = entry;
    const [cursor, time] = [entry.field(SLOT.__CURSOR), entry.field(SLOT.__REALTIME_TIMESTAMP)];
    if (entry.cut || entry.damaged || entry.parts > 1 || !Number.isSafeInteger(sequence)) return false;
    if (!cursor?.isPlain || cursor !== fields[0] || !time || !isOrdinaryTime(time)) return false;
    const message = entry.field(SLOT.MESSAGE)?.value ?? "";
    if (typeof message !== "string") return false;
    const program = programOf(entry);
    const meaning = meaningOf(entry, program, message);
    const size = gatherPieces(fields, meaning);
    if (size === undefined || program.length > SEARCHABLE_LENGTH) return false;
    const code =
      codes.get(program) ??
      remember(codes, program, Buffer.from(encoder.fragment(source, { fields: { "event.code": program } })));
    const found = meaning?.json ?? "";

    out.reserve(FIXED_BYTES + opening.length + size + code.length + message.length * 6 + found.length * 3);
    out.bytes(opening);
    copy(time, 0);
    writeOriginal(fields);
    out.bytes(SEQUENCE);
    out.number(sequence);
    out.bytes(code);
    writeMessage(entry.field(SLOT.MESSAGE), message);
    // The journal's fields come last: should a message's key be spelled into one of their names, they prevail.
    if (found) out.text(found);
    writeFields(entry, meaning);
    out.bytes(CLOSE);
    out.endDocument();
    return true;
  }

  return (entry, sequence) => {
    if (!writeOrdinary(entry, sequence)) out.add(encoder.encode(journalEvent(entry, source)));
  };
}
