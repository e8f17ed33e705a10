import { Field, fieldValue } from "../../../events/journal/field.ts";
import { type Names, NOT_PLAIN, TRAITS } from "../../../events/journal/names.ts";
import { Page } from "../../../events/page.ts";
import { type Objects, TYPE, Unusual } from "./objects.ts";

const DATA = { entryCount: 56, payload: 64, compactPayload: 72 };
const ZSTD = 4;
/** Far below the export parser's limits, which are thus the only ones that cut. */
export const MAX_ENTRY_BYTES = 512 * 1024;
/** Values that are worth keeping. */
const KEPT = { entries: 8, bytes: 1024, slots: 4096 };
/** Those that are also worth working out all that follows from them: in this part of a file's entries. */
const SHARED = { part: 0.01, leastEntries: 32, values: 2048 };
/** The names that journalctl accepts, and that no address has. */
const MAX_NAME_LENGTH = 64;
const NINE = 0x39;

/** `NAME=value` as the export parser would give it. */
export function fieldOf(names: Names, page: Page, from: number, end: number): Field {
  const { bytes } = page;
  const name = names.at(bytes, from, end);
  if (!name || name.isAddress || name.text.length > MAX_NAME_LENGTH || (bytes[from] as number) <= NINE) {
    throw new Unusual("a field without a proper name");
  }
  const start = from + name.text.length + 1;
  let traits = 0;
  for (let at = start; at < end; at++) traits |= TRAITS[bytes[at] as number] as number;
  if (traits & NOT_PLAIN) return Field.of(name, fieldValue(Buffer.from(bytes.subarray(start, end))));
  return new Field(name, page, start, end, traits);
}

/** A file stores each distinct value once, so its offset says that it has been seen before. */
export class Values {
  /** Of all values that have been read from the file. */
  bytes = 0;
  readonly #offsets = new Float64Array(KEPT.slots).fill(-1);
  readonly #fields = new Array<Field>(KEPT.slots);
  /** They must outlast their slots, since a new `Field` would make every row with it a new one. */
  readonly #shared = new Map<number, Field>();

  constructor(
    private readonly objects: Objects,
    private readonly names: Names,
    private readonly entryCount: number,
  ) {}

  at(offset: number): Field {
    const slot = (offset >>> 3) % KEPT.slots;
    if (this.#offsets[slot] !== offset) return this.#read(offset, slot);
    return this.#fields[slot] as Field;
  }

  #read(offset: number, slot: number): Field {
    const { objects, names } = this;
    const shared = this.#shared.get(offset);
    if (shared) return this.#keep(shared, offset, slot);
    const payload = objects.isCompact ? DATA.compactPayload : DATA.payload;
    objects.load(offset, TYPE.data, payload, MAX_ENTRY_BYTES);
    const { span, start, end, flags } = objects;
    if (flags !== 0) return this.#unpack(span.page.bytes.subarray(start + payload, end), flags);
    this.bytes += end - start;
    const entries = span.page.view.getInt32(start + DATA.entryCount, true);
    if (end - start > KEPT.bytes || entries < KEPT.entries) return fieldOf(names, span.page, start + payload, end);
    const own = Buffer.from(span.page.bytes.subarray(start + payload, end));
    const field = fieldOf(names, new Page(own), 0, own.length);
    const isCommon = entries >= Math.max(SHARED.leastEntries, this.entryCount * SHARED.part);
    field.isShared = isCommon && this.#shared.size < SHARED.values;
    if (field.isShared) this.#shared.set(offset, field);
    return this.#keep(field, offset, slot);
  }

  #keep(field: Field, offset: number, slot: number): Field {
    this.#offsets[slot] = offset;
    this.#fields[slot] = field;
    return field;
  }

  #unpack(packed: Buffer, flags: number): Field {
    if (flags !== ZSTD) throw new Unusual("a value in XZ or LZ4");
    const bytes = process
      .getBuiltinModule("node:zlib")
      .zstdDecompressSync(packed, { maxOutputLength: MAX_ENTRY_BYTES });
    this.bytes += bytes.length;
    return fieldOf(this.names, new Page(bytes), 0, bytes.length);
  }
}
