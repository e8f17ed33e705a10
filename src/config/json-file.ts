import { type ParseError, parse, printParseErrorCode } from "jsonc-parser";
import { InputError } from "../system/errors.ts";

/** Decodes what editors save: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Buffer, origin: string): string {
  const [first, second] = bytes;
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== undefined);
  const encoding = littleEndian ? "utf-16le" : bigEndian ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding as Bun.Encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new InputError(`${origin}: this is neither UTF-8 nor UTF-16; save it as UTF-8`);
  }
}

/** Parses JSON with comments and trailing commas. An error gives the place, never the text, which may be a secret. */
export function parseJson(text: string, origin: string): unknown {
  const errors: ParseError[] = [];
  const value: unknown = parse(text, errors, { allowTrailingComma: true });
  const [error] = errors;
  if (!error) return value;
  const lines = text.slice(0, error.offset).split(/\r\n?|\n/);
  const cause = printParseErrorCode(error.error).replace(/\B[A-Z]/g, " $&");
  throw new InputError(
    `${origin}: not valid JSON at line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}: ${cause.toLowerCase()}`,
  );
}
