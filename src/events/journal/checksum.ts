import type { Entry, Field } from "./field.ts";
import { type Hash, lookup3 } from "./lookup3.ts";

/** Beyond this many fields, some of their hashes would make up for any difference by chance. */
const MAX_FIELDS_FOR_REPEATS = 48;

/** Of `NAME=value`, which a plain field's bytes hold in one piece. */
function hashOf(field: Field): Hash {
  if (field.isPlain) return lookup3(field.bytes, field.start - field.name.length - 1, field.end);
  const bytes = Buffer.concat([Buffer.from(`${field.name}=`), Buffer.from(field.value)]);
  return lookup3(bytes, 0, bytes.length);
}

const wide = ({ high, low }: Hash) => (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);

/** Whether some of the hashes add up to `difference`, by Gaussian elimination. */
function isSumOfSome(difference: Hash, hashes: Hash[]): boolean {
  const basis: bigint[] = [];
  const reduce = (value: bigint) => basis.reduce((rest, one) => ((rest ^ one) < rest ? rest ^ one : rest), value);
  for (const hash of hashes) basis.push(reduce(wide(hash)));
  return reduce(wide(difference)) === 0n;
}

/**
 * Whether an entry has all the fields that were logged, unchanged: journalctl leaves out one that it cannot read, and
 * says nothing. The checksum in a cursor is the XOR of the hashes of the fields.
 */
export function isWhole({ fields }: Entry, checksum: Hash): boolean {
  let { high, low } = checksum;
  for (const field of fields) {
    if (field.key.isAddress) continue;
    field.hash ??= hashOf(field);
    high ^= field.hash.high;
    low ^= field.hash.low;
  }
  if (high === 0 && low === 0) return true;
  // A field that was logged twice counts twice and is stored once, and `_BOOT_ID` is shown even if it was not logged.
  const hashes = fields.flatMap((field) => field.hash ?? []);
  return hashes.length > MAX_FIELDS_FOR_REPEATS || isSumOfSome({ high, low }, hashes);
}
