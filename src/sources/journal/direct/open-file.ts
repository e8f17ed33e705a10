import { type Common, Entry } from "../../../events/journal/entry.ts";
import { SLOT } from "../../../events/journal/field.ts";
import type { Names } from "../../../events/journal/names.ts";
import type { JournalFile } from "../files.ts";
import { Addresses, ENTRY } from "./addresses.ts";
import { EntryList } from "./entry-list.ts";
import { Objects, TYPE, Unusual, uint64 } from "./objects.ts";
import { MAX_ENTRY_BYTES, Values } from "./values.ts";

const MAX_FIELDS = 256;

/** Gives the entries that a file had when it was listed, in order, and just as the export parser would. */
export class OpenFile {
  /** Of the next entry. Infinity after the last. */
  number = Infinity;
  time = Infinity;
  readonly #objects: Objects;
  readonly #list: EntryList;
  readonly #values: Values;
  readonly #addresses: Addresses;
  readonly #itemBytes: number;
  #index = 0;
  #offset = 0;

  /** Starts at the first entry whose number is above `after`. */
  constructor(
    private readonly file: JournalFile,
    after: number,
    names: Names,
    private readonly common: Common,
  ) {
    this.#objects = new Objects(file);
    this.#itemBytes = this.#objects.isCompact ? 4 : 16;
    this.#values = new Values(this.#objects, names, file.count);
    this.#addresses = new Addresses(file.sequence, names);
    try {
      this.#list = new EntryList(this.#objects, file.count);
      let [low, high] = [0, file.first > after ? 0 : file.count];
      while (low < high) {
        this.#goTo(Math.floor((low + high) / 2));
        [low, high] = this.number > after ? [low, this.#index] : [this.#index + 1, high];
      }
      this.#goTo(low);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Of all values that have been read. */
  get bytes(): number {
    return this.#values.bytes;
  }

  read(): Entry {
    const objects = this.#objects;
    const values = this.#values;
    this.#load();
    const { start, end } = objects;
    const { view } = objects.span.page;
    const entry = new Entry(this.common);
    this.#addresses.addTo(entry, view, start);
    const mostBytes = values.bytes + MAX_ENTRY_BYTES;
    for (let at = start + ENTRY.items; at < end; at += this.#itemBytes) {
      const field = values.at(objects.isCompact ? view.getUint32(at, true) : uint64(view, at));
      if (values.bytes > mostBytes) throw new Unusual("a large entry");
      if (field.key.slot !== SLOT._BOOT_ID) entry.add(field);
    }
    return entry;
  }

  /** An entry's new values stand right before it, so reading ahead starts at the entry that was read last. */
  advance(): void {
    const index = this.#index + 1;
    if (index < this.file.count) this.#objects.prefetch(this.#offset, this.#list.offsetOf(index));
    this.#goTo(index);
  }

  close(): void {
    this.#objects.close();
  }

  #goTo(index: number): void {
    this.#index = index;
    if (index === this.file.count) {
      this.number = this.time = Infinity;
      return;
    }
    this.#offset = this.#list.offsetOf(index);
    this.#load();
    const { span, start } = this.#objects;
    this.number = uint64(span.page.view, start + ENTRY.number);
    this.time = uint64(span.page.view, start + ENTRY.time);
  }

  #load(): void {
    const itemBytes = this.#itemBytes;
    this.#objects.load(this.#offset, TYPE.entry, ENTRY.items + itemBytes, ENTRY.items + MAX_FIELDS * itemBytes);
  }
}
