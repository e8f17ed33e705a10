import { closeSync, constants, openSync, readSync } from "node:fs";
import { Page } from "../../../events/page.ts";
import { HEADER, HEADER_BYTES, type JournalFile } from "../files.ts";

/** The flags that a reader must know: XZ, LZ4, keyed hashes, zstd, and offsets of 32 bits. */
const FLAGS = { known: 0b11111, compact: 0b10000 };
export const TYPE = { data: 1, entry: 3, entryArray: 6 };
const OBJECT = { flags: 1, size: 8, body: 16 };

const WINDOW_BYTES = 256 * 1024;
/** Enough for most objects at one go. */
const GLANCE_BYTES = 512;

/** Whatever is unusual is left to journalctl, which is the judge of what a file holds. */
export class Unusual extends Error {}

/** Exact up to 2^53. */
export const uint64 = (view: DataView, at: number): number =>
  (view.getInt32(at, true) >>> 0) + (view.getInt32(at + 4, true) >>> 0) * 2 ** 32;

/** Bytes of the file from `offset` on. They never change, since fields refer to them. */
class Span {
  readonly page: Page;
  readonly end: number;

  constructor(
    fd: number,
    readonly offset: number,
    length: number,
  ) {
    const room = Buffer.allocUnsafe(length);
    this.page = new Page(room.subarray(0, readSync(fd, room, 0, length, offset)));
    this.end = offset + this.page.bytes.length;
  }

  /** `| 0` keeps it an integer to the compiler, which otherwise gives up its quick way of reading bytes. */
  indexOf(offset: number): number {
    return (offset - this.offset) | 0;
  }

  holds(offset: number, length: number): boolean {
    return offset >= this.offset && offset + length <= this.end;
  }
}

/** The objects of an open journal file. It is read, not mapped, so a file that shrinks cannot crash the bridge. */
export class Objects {
  readonly isCompact: boolean;
  /** Where the list of all entries starts. */
  readonly firstArray: number;
  /** The object that was loaded last: its bytes are `span`'s from `start` to `end`. */
  span: Span;
  start = 0;
  end = 0;
  readonly #fd: number;
  #window: Span;

  constructor(file: JournalFile) {
    this.#fd = openSync(file.path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      this.#window = this.span = this.read(0, HEADER_BYTES);
      const { bytes, view } = this.span.page;
      const sequence = bytes.toString("hex", HEADER.sequence, HEADER.sequence + 16);
      if (sequence !== file.sequence || uint64(view, HEADER.first) !== file.first) throw new Unusual("a rotated file");
      const flags = view.getUint32(HEADER.flags, true);
      if (flags & ~FLAGS.known) throw new Unusual("a newer format");
      this.isCompact = (flags & FLAGS.compact) !== 0;
      this.firstArray = uint64(view, HEADER.firstArray);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The flags of the object that was loaded last. */
  get flags(): number {
    return this.span.page.bytes[this.start + OBJECT.flags] as number;
  }

  read(offset: number, length: number): Span {
    const span = new Span(this.#fd, offset, length);
    if (!span.holds(offset, length)) throw new Unusual("an object past the file's end");
    return span;
  }

  /** Reads ahead from `from`, unless the object at `offset` is at hand. */
  prefetch(from: number, offset: number): void {
    if (this.#window.holds(offset, GLANCE_BYTES)) return;
    this.#window = new Span(this.#fd, Math.max(Math.min(from, offset), offset - WINDOW_BYTES / 4), WINDOW_BYTES);
  }

  /** Loads an object's start, and gives its size. */
  sizeOf(offset: number, type: number): number {
    this.span = this.#window.holds(offset, OBJECT.body) ? this.#window : new Span(this.#fd, offset, GLANCE_BYTES);
    this.start = this.span.indexOf(offset);
    if (offset % 8 !== 0 || this.span.page.bytes[this.start] !== type) throw new Unusual("an object of the wrong type");
    return uint64(this.span.page.view, this.start + OBJECT.size);
  }

  load(offset: number, type: number, minBytes: number, maxBytes: number): void {
    const size = this.sizeOf(offset, type);
    if (size < minBytes || size > maxBytes) throw new Unusual(`an object of ${size} bytes`);
    if (!this.span.holds(offset, size)) this.span = this.read(offset, size);
    this.start = this.span.indexOf(offset);
    this.end = (this.start + size) | 0;
  }

  close(): void {
    closeSync(this.#fd);
  }
}
