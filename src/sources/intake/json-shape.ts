import { parseJson } from "../../events/formats/index.ts";
import { BadBody } from "../../services/dialect.ts";
import { isObject } from "../../system/objects.ts";

export const MAX_DEPTH = 64;

/** Thrown for a body that is small on the wire, but would not be once decoded. */
export class TooLarge extends Error {}

export class NotJson extends BadBody {
  override message = "the body is not valid JSON";
}

export const tooDeep = () => new BadBody(`the body nests deeper than ${MAX_DEPTH} levels`);

const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\,:[]{}');

/** A line this short takes little memory whatever it holds, and one with few brackets cannot nest deeply. */
const SHORT_LINE = 2 ** 16;
/** A body may hold one value for each so many bytes of its limit. Real logs take ten bytes or more for one. */
const BYTES_PER_VALUE = 5;

/** The most separators and control characters in one record. Each can cost hundreds of bytes on its way to a field. */
const MAX_PARTS = 100_000;

const allowanceOf = (maxBytes: number) => Math.max(maxBytes / BYTES_PER_VALUE, SHORT_LINE * 2);

/** The place of the quote that ends the string opened at `start`, or the text's end. */
function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

/** Where the objects of an array stand in the text: start, end, start, end. */
type Spans = number[];

/**
 * Refuses JSON that nests too deeply or has too many values, before the parser spends memory on it. Gives the places
 * of the objects in the top-level array (under ""), or in each array of the top-level object (under its quoted name).
 */
function scan(text: string, maxValues: number): Map<string, Spans> {
  const arrays = new Map<string, Spans>();
  let spans: Spans | undefined;
  let [depth, itemDepth, name] = [0, 0, ""];
  let allowance = maxValues;
  let keys = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      const end = endOfString(text, at);
      if (depth === 1) name = text.slice(at, end + 1);
      at = end;
    } else if (code === OPEN_OBJECT || code === OPEN_ARRAY) {
      if (++depth > MAX_DEPTH) throw tooDeep();
      allowance -= 3;
      if (code === OPEN_OBJECT && depth === itemDepth) spans?.push(at);
      if (code === OPEN_ARRAY && depth <= 2 && !spans) {
        [spans, itemDepth] = [[], depth + 1];
        arrays.set(name, spans);
      }
    } else if (code === CLOSE_OBJECT || code === CLOSE_ARRAY) {
      if (code === CLOSE_OBJECT && depth === itemDepth) spans?.push(at + 1);
      if (--depth < itemDepth - 1) spans = undefined;
    } else if (code === COMMA) allowance--;
    else if (code === COLON && !spans) keys++;
    if (allowance < 0 || keys > MAX_PARTS) throw new TooLarge();
  }
  return arrays;
}

function count(text: string, character: string): number {
  let found = 0;
  for (let at = text.indexOf(character); at >= 0; at = text.indexOf(character, at + 1)) found++;
  return found;
}

const brackets = (text: string) => count(text, "{") + count(text, "[");

/** Refuses text of so many lines or brackets that a line format's parser would spend too much memory on it. */
export function checkText(text: string, maxBytes: number): void {
  const lines = Math.max(count(text, "\n"), count(text, "\r"));
  if (4 * (lines + brackets(text)) > allowanceOf(maxBytes)) throw new TooLarge();
  if (text.length > MAX_PARTS) for (const line of linesOf(text)) checkRecord(line);
}

/** Refuses one record that would fall into too many fields, also those of JSON or logfmt inside its message. */
export function checkRecord(text: string): void {
  if (text.length <= MAX_PARTS) return;
  const separators = /[\p{Cc},;|={[]/gu;
  for (let parts = 0; separators.test(text); ) if (++parts > MAX_PARTS) throw new TooLarge();
}

/** One line's JSON, or undefined if it is not JSON. Throws past the limits of depth and size. */
export function parseLine(line: string): unknown {
  if (line.length > SHORT_LINE || brackets(line) > MAX_DEPTH) scan(line, 4 * MAX_PARTS);
  return parseJson(line);
}

export interface ParsedBody {
  value: unknown;
  /** A part of the value as the client wrote it, where that is known: `JSON.stringify` would respell it. */
  textOf(part: unknown): string;
}

/** A whole body's JSON, or undefined if it is not JSON. Throws past the limits of depth and size. */
export function parseBody(text: string, maxBytes: number): ParsedBody | undefined {
  const arrays = scan(text, allowanceOf(maxBytes));
  const value = parseJson(text);
  if (value === undefined) return undefined;
  const texts = new Map<unknown, string>([[value, text.trim()]]);
  for (const [name, spans] of arrays) {
    const array = isObject(value) ? value[JSON.parse(name)] : value;
    const objects = Array.isArray(array) ? array.filter(isObject) : [];
    if (objects.length * 2 !== spans.length) continue;
    for (const [index, object] of objects.entries())
      texts.set(object, text.slice(spans[index * 2], spans[index * 2 + 1]));
  }
  return { value, textOf: (part) => texts.get(part) ?? JSON.stringify(part) };
}

/** The lines that are not blank, one at a time, without their ends. */
export function* linesOf(text: string): Generator<string> {
  for (let start = 0; start < text.length; ) {
    const found = text.indexOf("\n", start);
    const end = found < 0 ? text.length : found;
    const line = text.slice(start, text[end - 1] === "\r" ? end - 1 : end);
    start = end + 1;
    if (line.charCodeAt(0) > 32 || line.trim()) yield line;
  }
}
