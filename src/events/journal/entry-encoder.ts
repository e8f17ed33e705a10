import { remember } from "../columns.ts";
import type { DocumentBuffer } from "../document-buffer.ts";
import { type Encoder, SEARCHABLE_LENGTH } from "../encoder.ts";
import type { Findings } from "../event.ts";
import { looksTyped } from "../values.ts";
import type { Entry } from "./entry.ts";
import { journalEvent, programOf } from "./event.ts";
import { type Field, HAS, SLOT } from "./field.ts";
import { SHORT_CONTAINER_ID } from "./homes.ts";
import { createMeanings } from "./meanings.ts";
import { type Piece, Pieces } from "./pieces.ts";
import { Row } from "./rows.ts";

const ORIGINAL = Buffer.from('000","event.original":"{\\"__CURSOR\\":\\"');
const SEQUENCE = Buffer.from('\\"}","event.sequence":');
/** More than these, the names around a message and a sequence number take. */
const FIXED_BYTES = 256;

/** Microseconds that Gulp can store: from 2004 to 2255. */
function isOrdinaryTime({ page: { bytes }, start, end, has }: Field): boolean {
  if (end - start !== 16 || has & HAS.nonDigit) return false;
  const leading = ((bytes[start] as number) - 0x30) * 10 + (bytes[start + 1] as number) - 0x30;
  return leading > 10 && leading < 90;
}

/**
 * Writes the document of `encoder.encode(journalEvent(entry))`, but for the order of its keys. An ordinary entry's is
 * copied together from pieces that are made once, and from the bytes that were read. The `memo`s are its own.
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
  /** Those of the own fields of the entry at hand. */
  const pieces: Piece[] = [];
  let document = 0;
  let hasEncodedText = false;

  function copy({ page, start, end, has }: Field, backslashes: number): void {
    out.ascii(page.bytes, start, end, has & HAS.escape ? backslashes : 0);
  }

  function rowOf({ common }: Entry): Row | null {
    if (common.memo === undefined) common.memo = Row.of(common, known);
    return common.memo as Row | null;
  }

  function codeOf(program: string): Buffer {
    const fields = { "event.code": program };
    return codes.get(program) ?? remember(codes, program, Buffer.from(encoder.fragment(source, { fields })));
  }

  /** Gives at most how many bytes they take; undefined if the entry has a field that is repeated or unusual. */
  function gatherPieces(fields: Field[], row: Row, meaning: Findings | undefined): number | undefined {
    let size = 0;
    document++;
    for (let at = 0; at < fields.length; at++) {
      const field = fields[at] as Field;
      const piece = known.of(field);
      if (!piece || piece.naming.document === document || row.has(piece.naming)) return undefined;
      if (meaning?.extra && !piece.home && piece.json && meaning.extra[field.name] !== undefined) return undefined;
      piece.naming.document = document;
      pieces[at] = piece;
      size += piece.original ? piece.size : piece.size + (field.end - field.start) * 5;
    }
    return size;
  }

  function writeOriginal({ own, commonAt }: Entry, row: Row): void {
    for (let at = 0; at < own.length; at++) {
      const { original, naming } = pieces[at] as Piece;
      if (original) out.bytes(original);
      else {
        out.bytes(at === 0 ? ORIGINAL : naming.opening);
        copy(own[at] as Field, 3);
      }
      if (at === commonAt - 1) out.bytes(row.original);
    }
  }

  function writeOwnFields(entry: Entry, meaning: Findings | undefined): void {
    const hasFullId = entry.field(SLOT.CONTAINER_ID_FULL) !== undefined;
    for (let at = 0; at < entry.own.length; at++) {
      const { json, closing, home, rest, naming } = pieces[at] as Piece;
      if (!json || (hasFullId && naming.text === SHORT_CONTAINER_ID)) continue;
      if (meaning && home && meaning.fields[home] !== undefined) {
        if (rest) out.bytes(rest);
        continue;
      }
      out.bytes(json);
      if (!closing) continue;
      copy(entry.own[at] as Field, 0);
      out.bytes(closing);
    }
  }

  function writeMessage(field: Field | undefined, message: string): void {
    // The encoder sees the first, and so learns that the source has these fields.
    const isOrdinary = field?.isPlain && field.has & HAS.space && message.length <= SEARCHABLE_LENGTH;
    if (isOrdinary && hasEncodedText && !looksTyped(message)) {
      out.message(field.page.bytes, field.start, field.end, field.has & HAS.escape ? 1 : 0, true);
    } else {
      out.text(encoder.fragment(source, { fields: { message } }));
      hasEncodedText ||= message.includes(" ");
    }
  }

  function writeOrdinary(entry: Entry, sequence: number): boolean {
    const cursor = entry.field(SLOT.__CURSOR);
    const time = entry.field(SLOT.__REALTIME_TIMESTAMP);
    if (entry.cut || entry.damaged || entry.parts > 1 || !Number.isSafeInteger(sequence)) return false;
    if (!cursor?.isPlain || cursor !== entry.own[0] || !time || !isOrdinaryTime(time)) return false;
    const row = entry.commonAt > 0 || entry.common.size === 0 ? rowOf(entry) : null;
    if (!row || (row.hasShortId && entry.field(SLOT.CONTAINER_ID_FULL))) return false;
    const messageField = entry.field(SLOT.MESSAGE);
    const message = messageField?.value ?? "";
    const program = programOf(entry);
    if (typeof message !== "string" || program.length > SEARCHABLE_LENGTH) return false;
    const meaning = meaningOf(entry, program, message);
    const common = meaning ? row.jsonBeside(meaning) : row.json;
    const size = gatherPieces(entry.own, row, meaning);
    if (!common || size === undefined || pieces[0]?.original) return false;
    if (row.code?.program !== program) row.code = { program, json: codeOf(program) };
    const found = meaning?.json ?? "";

    const ready = opening.length + row.original.length + common.length + row.code.json.length;
    out.reserve(FIXED_BYTES + ready + size + message.length * 6 + found.length * 3);
    out.bytes(opening);
    copy(time, 0);
    writeOriginal(entry, row);
    out.bytes(SEQUENCE);
    out.number(sequence);
    out.bytes(row.code.json);
    writeMessage(messageField, message);
    // The journal's fields come last: should a message's key be spelled into one of their names, they prevail.
    if (found) out.text(found);
    out.bytes(common);
    writeOwnFields(entry, meaning);
    out.endDocument();
    return true;
  }

  return (entry, sequence) => {
    if (!writeOrdinary(entry, sequence)) out.add(encoder.encode(journalEvent(entry, source)));
  };
}
