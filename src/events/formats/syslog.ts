import type { Fields } from "../event.ts";
import { normalizeLevel, SYSLOG_FACILITIES, SYSLOG_LEVELS } from "../levels.ts";
import { flatten } from "../structured.ts";
import { parseCef } from "./cef.ts";
import { enriched, type Format, type ParseContext, type Parsed, setTime } from "./format.ts";
import { endOfTrace } from "./text.ts";
import { type Clock, readTime } from "./time.ts";

const MAX_PRIORITY = 191;
const PRIORITY = /^<(\d{1,3})>/;
const RFC_5424 = /^1 (\S+) (\S+) (\S+) (\S+) (\S+) (?=-(?: |$)|\[)/;
const ELEMENT = /\[([^\s\]="]+)/y;
const PARAMETER = / +([^\s\]="]+)="([^"\\]*(?:\\.[^"\\]*)*)"/sy;

const BSD_TIME = /^[a-z]{3} {1,2}\d\d?(?: \d{4})? \d\d:\d\d:\d\d(?:\.\d{1,9})?(?: (?:19|20)\d\d(?= ))?(?=:? |$)/i;
const ISO_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d{1,9})?(?:Z|[+-]\d\d:?\d\d)?(?= )/;
/** An optional host, then `program[pid]:`. */
const TAGGED = /^:? +(?:([\w.:%@-]*[\w.]) +)??([^\s:[\]]{1,128})(?:\[([^\s\]]{1,128})\])?:(?: |$)/;
const UNTAGGED = /^:? +(?:(?!CEF:)([\w.:%@-]+) )?/;
/** rsyslog and syslog-ng write it for a run of equal messages. */
const REPEATED = /^message repeated (\d{1,9}) times: \[ ?(.*)\]$/s;
/** The kernel's uptime, which the journal does not have in its messages. */
const UPTIME = /^\[ *\d+\.\d{6}\] /;

const unlessNil = (value: string | undefined) => (value === "-" ? undefined : value);

function priorityFields(priority: number): Fields {
  return {
    "log.level": SYSLOG_LEVELS[priority & 7],
    "log.syslog.priority": priority,
    "log.syslog.severity.code": priority & 7,
    "log.syslog.facility.code": priority >> 3,
    "log.syslog.facility.name": SYSLOG_FACILITIES[priority >> 3],
  };
}

/** Reads RFC 5424's structured data from `text[at]` on. Undefined if it is malformed. */
function readStructuredData(text: string, at: number): { extra?: Fields; end: number } | undefined {
  if (text[at] === "-") return { end: at + 1 };
  const values: Record<string, string> = Object.create(null);
  let end = at;
  while (text[end] === "[") {
    ELEMENT.lastIndex = end;
    const id = ELEMENT.exec(text)?.[1];
    if (!id) return undefined;
    end = PARAMETER.lastIndex = ELEMENT.lastIndex;
    for (let pair = PARAMETER.exec(text); pair; pair = PARAMETER.exec(text)) {
      const [key, value] = [`${id}.${pair[1]}`, (pair[2] as string).replace(/\\(["\\\]])/g, "$1")];
      values[key] = values[key] === undefined ? value : `${values[key]}, ${value}`;
      end = PARAMETER.lastIndex;
    }
    if (text[end++] !== "]") return undefined;
  }
  return { extra: flatten(values), end };
}

function setOrigin(parsed: Parsed, host?: string, program?: string, pid?: string): void {
  parsed.program = program;
  parsed.fields["host.hostname"] = host;
  parsed.fields["process.name"] = program;
  if (pid) parsed.fields[/^\d+$/.test(pid) ? "process.pid" : "log.syslog.procid"] = pid;
}

function readRfc5424(parsed: Parsed, clock: Clock): boolean {
  const text = parsed.message;
  const header = RFC_5424.exec(text);
  const data = header && readStructuredData(text, header[0].length);
  if (!header || !data) return false;
  const [time, host, program, pid, id] = header.slice(1).map(unlessNil);
  setOrigin(parsed, host, program, pid);
  parsed.fields["log.syslog.msgid"] = id;
  parsed.extra = data.extra;
  parsed.message = text.slice(data.end).replace(/^ \ufeff?/, "");
  setTime(parsed, time ? readTime(time, clock) : undefined);
  return true;
}

/** Without a priority, a line that starts with a time is syslog only if it goes on like syslog. */
function readRfc3164(parsed: Parsed, clock: Clock, certain: boolean): boolean {
  const bsdTime = BSD_TIME.exec(parsed.message)?.[0];
  const time = bsdTime ?? ISO_TIME.exec(parsed.message)?.[0];
  if (!time && !certain) return false;
  const rest = time ? parsed.message.slice(time.length) : ` ${parsed.message}`;
  const tagged = TAGGED.exec(rest);
  const header = tagged && (time || !tagged[1] || tagged[3]) ? tagged : time ? UNTAGGED.exec(rest) : undefined;
  const [opening = " ", host, program, pid] = header ?? [];
  if (!certain) {
    const shaped = bsdTime ? host || program : host && (program || rest.startsWith("CEF:", opening.length));
    if (!shaped || normalizeLevel(host?.match(/^\D{3,}$/)?.[0] ?? (host ? "" : (program ?? "")))) return false;
  }
  setOrigin(parsed, host, program, pid);
  parsed.message = rest.slice(opening.length);
  setTime(parsed, time ? readTime(time, clock) : undefined);
  return true;
}

function withContent(parsed: Parsed, clock: Clock): Parsed {
  const cef = parseCef(parsed.program === "CEF" ? `CEF:${parsed.message}` : parsed.message, { clock });
  if (cef) {
    const fields = { ...parsed.fields, ...cef.fields };
    return { ...cef, time: cef.time ?? parsed.time, fields, extra: { ...parsed.extra, ...cef.extra } };
  }
  if (parsed.program === "kernel") parsed.message = parsed.message.replace(UPTIME, "");
  const repeated = REPEATED.exec(parsed.message);
  if (repeated) parsed.fields["bridge.repeated"] = Number(repeated[1]);
  return enriched(parsed, repeated?.[2]);
}

function parse(text: string, { clock }: ParseContext): Parsed | undefined {
  const priority = PRIORITY.exec(text);
  if (priority && Number(priority[1]) > MAX_PRIORITY) return undefined;
  const parsed: Parsed = {
    time: undefined,
    program: undefined,
    message: priority ? text.slice(priority[0].length) : text,
    fields: priority ? priorityFields(Number(priority[1])) : {},
  };
  const known = (priority && readRfc5424(parsed, clock)) || readRfc3164(parsed, clock, priority !== null);
  return known ? withContent(parsed, clock) : undefined;
}

export const syslog = { parse, end: endOfTrace, open: true } satisfies Format;
