/** A 64-bit hash, as two signed halves. */
export interface Hash {
  high: number;
  low: number;
}

const rotate = (word: number, bits: number) => (word << bits) | (word >>> (32 - bits));

/** A word that is filled up with zeros from `end` on. */
function lastWordAt(view: DataView, at: number, end: number): number {
  if (at + 4 <= end) return view.getInt32(at, true);
  let word = 0;
  for (let from = end - 1; from >= at; from--) word = (word << 8) | view.getUint8(from);
  return word;
}

/** XORs Bob Jenkins's lookup3 (`hashlittle2`) of at least one byte into `sum`. */
export function addLookup3(sum: Hash, view: DataView, start: number, end: number): void {
  let a = (0xdeadbeef + end - start) | 0;
  let b = a;
  let c = a;
  let at = start;
  for (; end - at > 12; at += 12) {
    a = (a + view.getInt32(at, true)) | 0;
    b = (b + view.getInt32(at + 4, true)) | 0;
    c = (c + view.getInt32(at + 8, true)) | 0;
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
  a = (a + lastWordAt(view, at, end)) | 0;
  b = (b + lastWordAt(view, at + 4, end)) | 0;
  c = (c + lastWordAt(view, at + 8, end)) | 0;
  c = ((c ^ b) - rotate(b, 14)) | 0;
  a = ((a ^ c) - rotate(c, 11)) | 0;
  b = ((b ^ a) - rotate(a, 25)) | 0;
  c = ((c ^ b) - rotate(b, 16)) | 0;
  a = ((a ^ c) - rotate(c, 4)) | 0;
  b = ((b ^ a) - rotate(a, 14)) | 0;
  c = ((c ^ b) - rotate(b, 24)) | 0;
  sum.high ^= c;
  sum.low ^= b;
}
