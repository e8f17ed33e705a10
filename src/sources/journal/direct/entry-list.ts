import { type Objects, TYPE, Unusual, uint64 } from "./objects.ts";

const ARRAY = { next: 16, items: 24 };
/** Each is about twice as long as the one before. */
const MAX_ARRAYS = 64;
const BLOCK_ITEMS = 1024;

/** Where a file's entries are: a chain of arrays of offsets. */
export class EntryList {
  readonly #arrays: { first: number; end: number; offset: number }[] = [];
  readonly #itemBytes: number;
  #block = { first: 0, end: 0, view: new DataView<ArrayBufferLike>(new ArrayBuffer(0)) };

  constructor(
    private readonly objects: Objects,
    count: number,
  ) {
    this.#itemBytes = objects.isCompact ? 4 : 8;
    for (let offset = objects.firstArray, first = 0; offset > 0 && first < count; ) {
      const items = Math.floor((objects.sizeOf(offset, TYPE.entryArray) - ARRAY.items) / this.#itemBytes);
      const end = Math.min(count, first + items);
      if (items < 1 || this.#arrays.push({ first, end, offset }) > MAX_ARRAYS) throw new Unusual("a broken list");
      [offset, first] = [uint64(objects.read(offset, ARRAY.items).page.view, ARRAY.next), end];
    }
  }

  offsetOf(index: number): number {
    if (index < this.#block.first || index >= this.#block.end) this.#readBlock(index);
    const { first, view } = this.#block;
    const at = ((index - first) * this.#itemBytes) | 0;
    return this.objects.isCompact ? view.getUint32(at, true) : uint64(view, at);
  }

  #readBlock(first: number): void {
    const array = this.#arrays.find(({ end }) => end > first);
    if (!array) throw new Unusual("a list that ends early");
    const end = Math.min(array.end, first + BLOCK_ITEMS);
    const offset = array.offset + ARRAY.items + (first - array.first) * this.#itemBytes;
    this.#block = { first, end, view: this.objects.read(offset, (end - first) * this.#itemBytes).page.view };
  }
}
