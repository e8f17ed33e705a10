import { PARSE_ERROR } from "../../../events/formats/format.ts";
import {
  FORMAT_NAMES,
  type FormatName,
  formatNamed,
  type LogRecord,
  parseObject,
  parseText,
} from "../../../events/formats/index.ts";
import { flatten } from "../../../events/structured.ts";
import { BadBody, type BodyForm, type Push } from "../../../services/dialect.ts";
import { isObject } from "../../../system/objects.ts";
import { checkRecord, checkText, linesOf, NotJson, type ParsedBody, parseBody, parseLine } from "../json-shape.ts";
import { type Call, WRITTEN } from "./exchange.ts";

/** One record of a body: its JSON value, or what a line format found in it. */
export interface Divided {
  text: string;
  value?: unknown;
  parsed?: LogRecord;
}

/** Is offered each of many JSON lines, and says whether it has written its document. */
type Shortcut = (line: string) => boolean;

/** Not `text/plain`, which clients send for anything. */
const FORMAT_BY_TYPE: [contentType: RegExp, FormatName][] = [
  [/json|gelf/, "json"],
  [/csv$/, "csv"],
  [/tab-separated-values$/, "tsv"],
  [/syslog$/, "syslog"],
  [/logfmt$/, "logfmt"],
  [/cef$/, "cef"],
];
const LOOKS_LIKE_JSON = /^\s*(?:\{|\[\s*[{["\]])/;
const WRAPPERS = ["logs", "events"];

export function divide(
  text: string,
  form: Exclude<BodyForm, "bulk" | "otlp">,
  call: Call,
  shortcut: Shortcut,
): Iterable<Divided | typeof WRITTEN> {
  if (!/\S/.test(text)) return [];
  if (form === "json") return jsonItems(text, call);
  if (form === "ndjson") return jsonLines(text);
  if (form === "whole") return [whole(text, call)];
  if (form !== "auto" && form !== "sniff") return formatted(text, form, call);
  const format = form === "auto" ? namedFormat(call.push) : undefined;
  return format === "json" || (!format && LOOKS_LIKE_JSON.test(text))
    ? anyJson(text, format !== undefined, call, shortcut)
    : formatted(text, format, call);
}

function namedFormat({ query, contentType }: Push): FormatName | undefined {
  const name = query.get("format");
  if (!name || name === "auto") return FORMAT_BY_TYPE.find(([type]) => type.test(contentType))?.[1];
  const format = formatNamed(name);
  if (format) return format;
  throw new BadBody(`?format= must be one of ndjson, gelf, log4j2, ${FORMAT_NAMES.join(", ")}`);
}

function* formatted(text: string, format: FormatName | undefined, { clock, maxBytes }: Call): Generator<Divided> {
  checkText(text, maxBytes);
  for (const parsed of parseText(text, { format, clock })) yield { text: parsed.original, parsed };
}

/** The first line may tell the time and the level. */
function whole(text: string, call: Call): Divided {
  const [first] = formatted(linesOf(text).next().value ?? "", "text", call);
  const parsed = { time: undefined, program: undefined, fields: {}, ...first?.parsed };
  return { text, parsed: { ...parsed, original: text, message: text.trimEnd() } };
}

function jsonItems(text: string, { route, push, maxBytes }: Call): Iterable<Divided> {
  const body = parseBody(text, maxBytes);
  if (!body) throw new NotJson();
  const items = route.unwrap?.(body.value, push) ?? (Array.isArray(body.value) ? body.value : [body.value]);
  return items.values().map((value) => ({ text: body.textOf(value), value }));
}

function* jsonLines(text: string): Generator<Divided> {
  for (const line of linesOf(text)) yield { text: line, value: parseLine(line) };
}

/** One JSON value, or one after another. Among lines of JSON, one that is not is kept as text. */
function* anyJson(
  text: string,
  declared: boolean,
  call: Call,
  shortcut: Shortcut,
): Generator<Divided | typeof WRITTEN> {
  const [first = "", second] = linesOf(text);
  if (second !== undefined && parseLine(first) !== undefined) {
    for (const line of linesOf(text)) {
      if (shortcut(line)) {
        yield WRITTEN;
        continue;
      }
      const value = parseLine(line);
      if (isObject(value)) yield { text: line, value };
      else yield* formatted(line, "json", call);
    }
    return;
  }
  const body = parseBody(text, call.maxBytes);
  if (body) return yield* unwrap(body, call);

  // A body that is said to be JSON and is cut off must not pass for a complete one.
  const saidLines = /ndjson|jsonl|json-?lines/.test(call.push.query.get("format") ?? call.push.contentType);
  const strict = declared && !(saidLines && second !== undefined);
  if (strict && /^\s*\[/.test(text)) throw new NotJson();
  for (const part of formatted(text, declared ? "json" : undefined, call)) {
    if (strict && part.parsed?.fields[PARSE_ERROR] === "not valid json") throw new NotJson();
    yield part;
  }
}

/** An array's items, or those under `logs` or `events`, each with what stands beside that list. */
function* unwrap({ value, textOf }: ParsedBody, { clock }: Call): Generator<Divided> {
  const isWrapper = isObject(value) && !("message" in value || "msg" in value);
  const name = isWrapper ? WRAPPERS.find((wrapper) => Array.isArray(value[wrapper])) : undefined;
  if (!isWrapper || !name) {
    for (const item of Array.isArray(value) ? value : [value]) yield { text: textOf(item), value: item };
    return;
  }
  const { [name]: items, ...beside } = value;
  const shared = Object.keys(beside).length > 0 ? flatten({ envelope: beside }) : undefined;
  for (const item of items as unknown[]) {
    checkRecord(textOf(item));
    const parsed = parseObject(item, clock, textOf(item));
    if (shared) parsed.extra = { ...shared, ...parsed.extra };
    yield { text: parsed.original, value: item, parsed };
  }
}
