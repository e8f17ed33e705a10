import { type Documents, NEWLINE } from "./documents.ts";
import { copyAscii, Page, writeDecimal } from "./page.ts";

const SCRATCH_BYTES = 2 * 2 ** 20;
/** Only the pages that get written take memory, so a buffer that must grow grows by much. */
const GROWTH = 16;
const [QUOTE, BACKSLASH, CLOSING_BRACE] = [0x22, 0x5c, 0x7d];
const MESSAGE = Page.of(',"message":"');
const TEXT = Page.of('","bridge.text":"');

/** Collects documents as bytes. One is written piece by piece, within the room that `reserve` has made. */
export class DocumentBuffer {
  /** Written over and over, so that it stays in the processor's cache. */
  readonly #scratch = new Page(Buffer.allocUnsafeSlow(SCRATCH_BYTES));
  #page = this.#scratch;
  #at = 0;
  #count = 0;

  get length(): number {
    return this.#at;
  }

  add(document: string): void {
    this.reserve(Buffer.byteLength(document) + 1);
    this.text(document);
    this.#endLine();
  }

  /** The bytes hold only until the next document is written. */
  lend(): Documents {
    const documents = { bytes: this.#page.bytes.subarray(0, this.#at), count: this.#count };
    this.clear();
    return documents;
  }

  take(): Documents {
    const isScratch = this.#page === this.#scratch;
    const { bytes, count } = this.lend();
    return { bytes: isScratch ? Buffer.from(bytes) : bytes, count };
  }

  clear(): void {
    this.#page = this.#scratch;
    this.#at = this.#count = 0;
  }

  reserve(bytes: number): void {
    if (this.#at + bytes <= this.#page.bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(this.#at * GROWTH + bytes);
    this.#page.bytes.copy(larger, 0, 0, this.#at);
    this.#page = new Page(larger);
  }

  endDocument(): void {
    this.#byte(CLOSING_BRACE);
    this.#endLine();
  }

  bytes(bytes: Uint8Array): void {
    this.#page.bytes.set(bytes, this.#at);
    this.#at += bytes.length;
  }

  text(text: string): void {
    this.#at += this.#page.bytes.write(text, this.#at);
  }

  /** A whole number that is not negative. */
  number(value: number): void {
    this.#at = writeDecimal(this.#page.bytes, this.#at, value);
  }

  /** A short piece of printable ASCII. */
  token({ bytes, view }: Page): void {
    this.#at = copyAscii(view, 0, bytes.length, this.#page.view, this.#at);
  }

  /** Printable ASCII, with this many backslashes before each quote and backslash. */
  ascii(source: Page, start: number, end: number, backslashes: number): void {
    if (backslashes === 0) this.#at = copyAscii(source.view, start, end, this.#page.view, this.#at);
    else this.#escape(source.bytes, start, end, backslashes);
  }

  /** The fields of an ordinary message, whose text is as for `ascii`. The encoder says why one of several words has two. */
  message(source: Page, start: number, end: number, backslashes: number, hasSpace: boolean): void {
    this.token(MESSAGE);
    const from = this.#at;
    const { view } = this.#page;
    this.ascii(source, start, end, backslashes);
    if (hasSpace) {
      const to = this.#at;
      this.token(TEXT);
      this.#at = copyAscii(view, from, to, view, this.#at);
    }
    this.#byte(QUOTE);
  }

  #byte(byte: number): void {
    this.#page.bytes[this.#at++] = byte;
  }

  #endLine(): void {
    this.#byte(NEWLINE);
    this.#count++;
  }

  #escape(source: Buffer, start: number, end: number, backslashes: number): void {
    const { bytes } = this.#page;
    let at = this.#at;
    for (let from = start; from < end; from++) {
      const byte = source[from] as number;
      if (byte === QUOTE || byte === BACKSLASH) for (let n = 0; n < backslashes; n++) bytes[at++] = BACKSLASH;
      bytes[at++] = byte;
    }
    this.#at = at;
  }
}
