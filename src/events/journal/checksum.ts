import { Page } from "../page.ts";
import type { Entry } from "./entry.ts";
import type { Field } from "./field.ts";
import { addLookup3, type Hash } from "./lookup3.ts";

/** Beyond this many fields, some of their hashes would make up for any difference by chance. */
const MAX_FIELDS_FOR_REPEATS = 48;

/** A field's hash is that of `NAME=value`, which a plain field's page holds in one piece. */
function addHash(sum: Hash, field: Field): void {
  if (field.key.isAddress) return;
  if (field.isPlain) addLookup3(sum, field.page.view, field.start - field.name.length - 1, field.end);
  else {
    const { view } = new Page(Buffer.concat([Buffer.from(`${field.name}=`), Buffer.from(field.value)]));
    addLookup3(sum, view, 0, view.byteLength);
  }
}

function hashOf(fields: readonly Field[]): Hash {
  const sum = { high: 0, low: 0 };
  for (let at = 0; at < fields.length; at++) addHash(sum, fields[at] as Field);
  return sum;
}

const wide = ({ high, low }: Hash) => (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);

/** Whether some of the hashes add up to `difference`, by Gaussian elimination. */
function isSumOfSome(difference: Hash, hashes: Hash[]): boolean {
  const basis: bigint[] = [];
  const reduce = (value: bigint) => {
    let rest = value;
    for (const one of basis) if ((rest ^ one) < rest) rest ^= one;
    return rest;
  };
  for (const hash of hashes) basis.push(reduce(wide(hash)));
  return reduce(wide(difference)) === 0n;
}

/**
 * Whether an entry has all the fields that were logged, unchanged: journalctl leaves out one that it cannot read, and
 * says nothing. The checksum in a cursor is the XOR of the hashes of the fields.
 */
export function isWhole(entry: Entry, checksum: Hash): boolean {
  entry.common.hash ??= hashOf(entry.common.fields);
  const difference = hashOf(entry.own);
  difference.high ^= entry.common.hash.high ^ checksum.high;
  difference.low ^= entry.common.hash.low ^ checksum.low;
  if (difference.high === 0 && difference.low === 0) return true;
  // A field that was logged twice counts twice and is stored once, and `_BOOT_ID` is shown even if it was not logged.
  const logged = entry.fields.filter((field) => !field.key.isAddress);
  return (
    logged.length > MAX_FIELDS_FOR_REPEATS ||
    isSumOfSome(
      difference,
      logged.map((field) => hashOf([field])),
    )
  );
}
