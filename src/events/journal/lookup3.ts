/** A 64-bit hash, as two signed halves. */
export interface Hash {
  high: number;
  low: number;
}

const rotate = (word: number, bits: number) => (word << bits) | (word >>> (32 - bits));

const wordAt = (bytes: Uint8Array, at: number) =>
  (bytes[at] as number) |
  ((bytes[at + 1] as number) << 8) |
  ((bytes[at + 2] as number) << 16) |
  ((bytes[at + 3] as number) << 24);

/** A word that is filled up with zeros from `end` on. */
function lastWordAt(bytes: Uint8Array, at: number, end: number): number {
  if (at + 4 <= end) return wordAt(bytes, at);
  let word = 0;
  for (let from = end - 1; from >= at; from--) word = (word << 8) | (bytes[from] as number);
  return word;
}

/** Bob Jenkins's lookup3 (`hashlittle2`) of at least one byte. It runs for every entry, so it makes no BigInt. */
export function lookup3(bytes: Uint8Array, start: number, end: number): Hash {
  let a = (0xdeadbeef + end - start) | 0;
  let b = a;
  let c = a;
  let at = start;
  for (; end - at > 12; at += 12) {
    a = (a + wordAt(bytes, at)) | 0;
    b = (b + wordAt(bytes, at + 4)) | 0;
    c = (c + wordAt(bytes, at + 8)) | 0;
    a = (a - c) ^ rotate(c, 4);
    c = (c + b) | 0;
    b = (b - a) ^ rotate(a, 6);
    a = (a + c) | 0;
    c = (c - b) ^ rotate(b, 8);
    b = (b + a) | 0;
    a = (a - c) ^ rotate(c, 16);
    c = (c + b) | 0;
    b = (b - a) ^ rotate(a, 19);
    a = (a + c) | 0;
    c = (c - b) ^ rotate(b, 4);
    b = (b + a) | 0;
  }
  a = (a + lastWordAt(bytes, at, end)) | 0;
  b = (b + lastWordAt(bytes, at + 4, end)) | 0;
  c = (c + lastWordAt(bytes, at + 8, end)) | 0;
  c = ((c ^ b) - rotate(b, 14)) | 0;
  a = ((a ^ c) - rotate(c, 11)) | 0;
  b = ((b ^ a) - rotate(a, 25)) | 0;
  c = ((c ^ b) - rotate(b, 16)) | 0;
  a = ((a ^ c) - rotate(c, 4)) | 0;
  b = ((b ^ a) - rotate(a, 14)) | 0;
  c = ((c ^ b) - rotate(b, 24)) | 0;
  return { high: c, low: b };
}
