import { type Documents, NEWLINE } from "../../events/documents.ts";
import { TooLarge } from "./json-shape.ts";

const SCRATCH_BYTES = 2 * 2 ** 20;
/** UTF-8 takes at most this many bytes for one of a string's code units. */
const MAX_BYTES_PER_UNIT = 3;

/** Collects one request's documents after another's, without keeping their strings or copying a large request twice. */
export class DocumentBuffer {
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  #bytes = this.#scratch;
  #maxBytes = 0;
  #count = 0;
  length = 0;

  begin(maxBytes: number): void {
    [this.#bytes, this.#maxBytes, this.#count, this.length] = [this.#scratch, maxBytes, 0, 0];
  }

  /** Throws `TooLarge` past the limit given to `begin`. */
  add(document: string): void {
    const mayNotFit = this.length + document.length * MAX_BYTES_PER_UNIT >= this.#bytes.length;
    if (mayNotFit) this.#makeRoom(Buffer.byteLength(document) + 1);
    this.length += this.#bytes.write(document, this.length);
    this.#bytes[this.length++] = NEWLINE;
    this.#count++;
  }

  take(): Documents {
    const bytes = this.#bytes.subarray(0, this.length);
    const documents = { bytes: this.#bytes === this.#scratch ? Buffer.from(bytes) : bytes, count: this.#count };
    this.begin(0);
    return documents;
  }

  #makeRoom(bytes: number): void {
    if (this.length + bytes > this.#maxBytes) throw new TooLarge();
    if (this.length + bytes <= this.#bytes.length) return;
    // Only the pages that get written take memory.
    this.#bytes = Buffer.allocUnsafeSlow(this.#maxBytes);
    this.#scratch.copy(this.#bytes, 0, 0, this.length);
  }
}
