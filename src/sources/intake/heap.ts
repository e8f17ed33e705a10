const FULL_COLLECTION_BYTES = 24 * 2 ** 20;

/** Asks for a full collection by the bytes that pass. Unasked, the collector is late to free bodies that had to wait. */
export class HeapPacer {
  #bytes = 0;

  passed(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes < FULL_COLLECTION_BYTES) return;
    this.#bytes = 0;
    Bun.gc(true);
  }
}
