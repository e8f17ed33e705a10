import { type Documents, NEWLINE } from "./documents.ts";

const SCRATCH_BYTES = 2 * 2 ** 20;
/** Only the pages that get written take memory, so a buffer that must grow grows by much. */
const GROWTH = 16;
const [QUOTE, BACKSLASH] = [0x22, 0x5c];

/** Collects documents as bytes. One is written piece by piece, within the room that `reserve` has made. */
export class DocumentBuffer {
  /** Written over and over, so that it stays in the processor's cache. */
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  #bytes = this.#scratch;
  #at = 0;
  #count = 0;

  get length(): number {
    return this.#at;
  }

  add(document: string): void {
    this.reserve(Buffer.byteLength(document) + 1);
    this.text(document);
    this.endDocument();
  }

  take(): Documents {
    const bytes = this.#bytes.subarray(0, this.#at);
    const documents = { bytes: this.#bytes === this.#scratch ? Buffer.from(bytes) : bytes, count: this.#count };
    this.clear();
    return documents;
  }

  clear(): void {
    this.#bytes = this.#scratch;
    this.#at = this.#count = 0;
  }

  reserve(bytes: number): void {
    if (this.#at + bytes <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(this.#at * GROWTH + bytes);
    this.#bytes.copy(larger, 0, 0, this.#at);
    this.#bytes = larger;
  }

  endDocument(): void {
    this.#bytes[this.#at++] = NEWLINE;
    this.#count++;
  }

  bytes(bytes: Uint8Array): void {
    this.#bytes.set(bytes, this.#at);
    this.#at += bytes.length;
  }

  text(text: string): void {
    this.#at += this.#bytes.write(text, this.#at);
  }

  /** A whole number that is not negative. */
  number(value: number): void {
    const bytes = this.#bytes;
    let digits = 1;
    for (let power = 10; power <= value; power *= 10) digits++;
    this.#at += digits;
    for (let at = this.#at - 1, rest = value; digits-- > 0; at--) {
      const tens = Math.floor(rest / 10);
      bytes[at] = 0x30 + (rest - tens * 10);
      rest = tens;
    }
  }

  /** Printable ASCII, with this many backslashes before each quote and backslash. */
  ascii(source: Buffer, start: number, end: number, backslashes: number): void {
    const bytes = this.#bytes;
    let at = this.#at;
    if (backslashes === 0) {
      for (let from = start; from < end; from++) bytes[at++] = source[from] as number;
    } else {
      for (let from = start; from < end; from++) {
        const byte = source[from] as number;
        if (byte === QUOTE || byte === BACKSLASH) for (let n = 0; n < backslashes; n++) bytes[at++] = BACKSLASH;
        bytes[at++] = byte;
      }
    }
    this.#at = at;
  }
}
