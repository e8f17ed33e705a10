import { type Documents, NEWLINE } from "../../events/documents.ts";
import { concat } from "../../system/memory.ts";

const COMMA = 0x2c;
const CLOSING_BRACKET = 0x5d;

/**
 * The body of `/ingest_raw`. Gulp tells the two parts apart by their exact content types. It is put together here, not
 * by FormData, which adds a charset to the first and copies the documents twice more.
 */
export function multipart(payload: string, { bytes }: Documents): { type: string; bytes: Buffer } {
  const boundary = crypto.randomUUID();
  const part = (name: string, type: string) =>
    `--${boundary}\r\nContent-Disposition: form-data; name="${name}"; filename="${name}"\r\nContent-Type: ${type}\r\n\r\n`;
  const head = Buffer.from(
    `${part("payload", "application/json")}${payload}\r\n${part("f", "application/octet-stream")}[`,
  );
  const body = concat([head, bytes, Buffer.from(`\r\n--${boundary}--\r\n`)]);
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) body[head.length + at] = COMMA;
  body[head.length + bytes.length - 1] = CLOSING_BRACKET;
  return { type: `multipart/form-data; boundary=${boundary}`, bytes: body };
}
