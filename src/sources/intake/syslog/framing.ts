/** A longer message is cut into several, so that nothing is lost and a connection's memory is bounded. */
export const MAX_MESSAGE_BYTES = 2 ** 16;

const [NUL, LINE_FEED] = [0, 10];
const COUNT = /^([1-9]\d{0,7}) </;
const COUNT_SO_FAR = /^[1-9]\d{0,7} ?$/;
const LONGEST_COUNT = 10;

/** Divides a TCP stream into messages. Each is either preceded by its length, or ended by a line feed or NUL. */
export class Framer {
  #rest: Buffer = Buffer.alloc(0);
  /** What remains of a counted message. */
  #owed = 0;

  push(chunk: Buffer): Buffer[] {
    const messages: Buffer[] = [];
    let bytes = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    while (bytes.length > 0) {
      if (this.#owed === 0) {
        const opening = bytes.toString("latin1", 0, LONGEST_COUNT);
        if (COUNT_SO_FAR.test(opening)) break;
        const count = COUNT.exec(opening)?.[1];
        if (count) [this.#owed, bytes] = [Number(count), bytes.subarray(count.length + 1)];
      }
      const end = this.#owed > 0 ? this.#owed : endOfLine(bytes);
      const isCut = end > MAX_MESSAGE_BYTES;
      if (bytes.length < (isCut ? MAX_MESSAGE_BYTES + 1 : end)) break;
      const length = isCut ? startOfCharacter(bytes, MAX_MESSAGE_BYTES) : end;
      messages.push(bytes.subarray(0, length));
      bytes = bytes.subarray(length);
      if (this.#owed > 0) this.#owed -= length;
    }
    this.#rest = Buffer.from(bytes);
    return messages;
  }

  /** What had arrived of the last message when the connection ended. */
  end(): Buffer {
    return this.#rest;
  }
}

function endOfLine(bytes: Buffer): number {
  for (let at = 0; at < bytes.length; at++) if (bytes[at] === LINE_FEED || bytes[at] === NUL) return at + 1;
  return Infinity;
}

function startOfCharacter(bytes: Buffer, at: number): number {
  let start = at;
  while (start > at - 3 && bytes.readUInt8(start) >> 6 === 0b10) start--;
  return start;
}
