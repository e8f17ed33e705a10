const COMPRESSED = /(?<=.)\.(?:gz|zst|xz|bz2|lz4)$/i;
const DATE = String.raw`(?:(?:19|20)\d\d-?[01]\d-?[0-3]\d(?:[-_T]?[\d.-]{2,13})?|1\d{9})`;
/**
 * logrotate makes a `.backup` of a file that the writer created before logrotate could.
 * A log server names its files by address, and 10.0.0.2 is no older 10.0.0.
 */
const SUFFIX = new RegExp(String.raw`(?<=.)(?:[-._]${DATE}(?:\.backup)?|(?<!\d\.\d{1,3}\.\d{1,3})\.\d{1,4}|\.old)$`);
const BEFORE_EXTENSION = new RegExp(String.raw`(?<=.)(?:[-._]${DATE}|\.\d{1,4})(?=\.[a-z]+$)`, "i");

export const withoutCompression = (name: string): string => name.replace(COMPRESSED, "");

/**
 * The name that a file had before it was rotated: `auth.log` for `auth.log.2.gz` or `auth.log-20260301`.
 * `app.1.log` may as well be a log of its own, so it counts only where `app.log` is among its `neighbours`.
 */
export function liveName(name: string, neighbours: ReadonlySet<string>): string {
  const plain = withoutCompression(name);
  const inner = plain.replace(BEFORE_EXTENSION, "");
  return inner !== plain && neighbours.has(inner) ? inner : plain.replace(SUFFIX, "");
}
