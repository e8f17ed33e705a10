import type { Cursor } from "./cursor.ts";
import { type Field, readable, SLOT } from "./field.ts";
import type { Hash } from "./lookup3.ts";

type Index = readonly (Field | undefined)[];

const NO_INDEX: Index = new Array(Object.keys(SLOT).length).fill(undefined);
/** All are forgotten at this many, to make room for those that are common by then. */
const MAX_COMMONS = 4096;

/**
 * Shared fields in a row, such as the twenty that describe one process. Entries with the same row get the same object,
 * so that what follows can do its work once for all of them. The empty one is the root of all that a reader has met.
 */
export class Common {
  readonly size: number;
  /** The first field of each slot. */
  readonly index: Index;
  /** What has been derived from it, so that this is done once. */
  memo: unknown;
  hash: Hash | undefined;
  readonly #root: Common;
  #longer: Map<Field, Common> | undefined;
  #latest: Common | undefined;
  #fields: Field[] | undefined;
  #count = 0;

  constructor(
    private readonly shorter?: Common,
    private readonly last?: Field,
  ) {
    const [index, slot] = [shorter?.index ?? NO_INDEX, last?.key.slot ?? -1];
    this.index = slot < 0 || index[slot] ? index : index.with(slot, last);
    this.size = shorter ? shorter.size + 1 : 0;
    this.#root = shorter ? shorter.#root : this;
  }

  get fields(): readonly Field[] {
    if (this.#fields) return this.#fields;
    const fields: Field[] = [];
    for (let row: Common | undefined = this; row?.last; row = row.shorter) fields.push(row.last);
    this.#fields = fields.reverse();
    return this.#fields;
  }

  followedBy(field: Field): Common {
    if (this.#latest === undefined || this.#latest.last !== field) this.#latest = this.#find(field);
    return this.#latest;
  }

  #find(field: Field): Common {
    const known = this.#longer?.get(field);
    if (known) return known;
    const root = this.#root;
    if (++root.#count % MAX_COMMONS === 0) root.#longer = root.#latest = undefined;
    const longer = new Common(this, field);
    // Most rows only ever go on in one way, and need no map.
    if (this.#latest?.last) this.#longer ??= new Map([[this.#latest.last, this.#latest]]);
    this.#longer?.set(field, longer);
    return longer;
  }
}

export class Entry {
  /** The fields that are not in `common`, which stands before the one at `commonAt`. */
  readonly own: Field[] = [];
  commonAt = 0;
  /** A value was too long and has been cut. */
  cut = false;
  /** Some of the entry could not be read. */
  damaged = false;
  /** How many entries were joined into this one. */
  parts = 1;
  /** How many bytes of the input lead up to the entry's end. */
  end = 0;
  /** Set by a reader that knows it without parsing. */
  cursor: Cursor | undefined;
  /** By slot: whether one of `own` is the first. */
  #ownSlots = 0;

  constructor(public common = new Common()) {}

  /** In the journal's order. A name can repeat. */
  get fields(): Field[] {
    return this.own.toSpliced(this.commonAt, 0, ...this.common.fields);
  }

  get size(): number {
    return this.own.length + this.common.size;
  }

  add(field: Field): this {
    if (field.isShared && (this.commonAt === this.own.length || this.common.size === 0)) {
      this.commonAt = this.own.length;
      this.common = this.common.followedBy(field);
      return this;
    }
    this.own.push(field);
    const { slot } = field.key;
    if (slot >= 0 && !this.common.index[slot]) this.#ownSlots |= 1 << slot;
    return this;
  }

  /** The first of its name. */
  field(slot: number): Field | undefined {
    if ((this.#ownSlots & (1 << slot)) === 0) return this.common.index[slot];
    let at = 0;
    while ((this.own[at] as Field).key.slot !== slot) at++;
    return this.own[at];
  }

  text(slot: number): string | undefined {
    const field = this.field(slot);
    return field && readable(field.value);
  }

  /** The first value of any field. Slower than `text`. */
  find(name: string): string | undefined {
    const field = this.fields.find((field) => field.name === name);
    return field && readable(field.value);
  }

  /** Whether one of its fields passes, in any order. */
  some(test: (field: Field) => boolean): boolean {
    return this.own.some(test) || this.common.fields.some(test);
  }
}
