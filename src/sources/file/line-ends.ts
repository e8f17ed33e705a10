import { isUtf8 } from "node:buffer";
import type { Layout } from "../../events/formats/detect.ts";

/** Finds line ends in undecoded bytes that start at a character. */
export class LineEnds {
  readonly #mark: Buffer;
  readonly #encoding: string;

  constructor({ encoding, newline }: Layout) {
    const code = newline.charCodeAt(newline.length - 1);
    this.#mark = Buffer.from(encoding === "utf-16le" ? [code, 0] : encoding === "utf-16be" ? [0, code] : [code]);
    this.#encoding = encoding;
  }

  /** The end of the last complete line within the first `limit` bytes, or 0. */
  last(bytes: Buffer, limit = bytes.length): number {
    const width = this.#mark.length;
    for (let at = limit - width; at >= 0; at--) {
      at = bytes.lastIndexOf(this.#mark, at);
      if (at >= 0 && at % width === 0) return at + width;
    }
    return 0;
  }

  /** The start of the `count`th line from the end of `bytes`. */
  back(bytes: Buffer, count: number): number {
    let start = bytes.length;
    for (let left = count; left > 0; left--) start = this.last(bytes, start - 1);
    return start;
  }

  count(bytes: Buffer): number {
    let lines = 0;
    for (let at = bytes.indexOf(this.#mark); at >= 0; at = bytes.indexOf(this.#mark, at + 1)) {
      if (at % this.#mark.length === 0) lines++;
    }
    return lines;
  }

  /** Where to end a piece of an overlong line so that no character is split. */
  pieceEnd(bytes: Buffer): number {
    if (this.#mark.length === 2) {
      const high = bytes.at(this.#encoding === "utf-16le" ? -1 : -2) as number;
      return high >= 0xd8 && high <= 0xdb ? bytes.length - 2 : bytes.length;
    }
    const ends = [0, 1, 2, 3].map((back) => bytes.length - back);
    return ends.find((end) => isUtf8(bytes.subarray(0, end))) ?? bytes.length;
  }
}
