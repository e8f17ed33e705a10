import type { Fields, Findings } from "../event.ts";
import { ENCODED_KEYS, KEY_FIELDS, RECORD_TYPES, SYSTEM_CALLS } from "./audit-tables.ts";
import { type Family, type Groups, peerFields, programFields, type Rule } from "./rule.ts";

/** A pair, the `msg='` that opens a program's own pairs, or a word between pairs. */
const TOKEN = /([^\s=]+)=(?:'|"([^"]*)"|([^\s']*))|\S+/g;
/** `a2`, or `a2[0]` for a piece of a long one. */
const ARGUMENT = /^(a\d+)(?:\[\d+\]|_len)?$/;
const UNSET = new Set(["", "?", "(null)", "(none)", "unset", "4294967295"]);
const OUTCOMES: Record<string, string> = {
  yes: "success",
  success: "success",
  1: "success",
  no: "failure",
  failed: "failure",
  0: "failure",
};

const isHex = (text: string) => text.length % 2 === 0 && /^[\dA-F]+$/.test(text);

/** NUL parts a process title's words, and 0x01 a rule's keys. */
const decode = (bytes: Buffer) => bytes.toString().replaceAll("\0", " ").replaceAll("\x01", " ");

/** Of a repeated key the first counts: the kernel's pairs come before those that a program supplied. */
function readPairs(body: string, isExec: boolean): { pairs: Map<string, string>; args: Map<string, string> } {
  const pairs = new Map<string, string>();
  const pieces = new Map<string, Buffer[]>();
  for (const [, key, quoted, bare] of body.replaceAll("\x1d", " ").matchAll(TOKEN)) {
    const text = quoted ?? bare;
    if (key === undefined || text === undefined) continue;
    const hex = bare !== undefined && isHex(bare);
    const argument = isExec ? ARGUMENT.exec(key)?.[1] : undefined;
    if (argument === undefined) {
      if (!pairs.has(key)) pairs.set(key, hex && ENCODED_KEYS.has(key) ? decode(Buffer.from(text, "hex")) : text);
    } else if (!key.endsWith("_len")) {
      if (!pieces.has(argument)) pieces.set(argument, []);
      pieces.get(argument)?.push(Buffer.from(text, hex ? "hex" : "utf8"));
    }
  }
  return { pairs, args: new Map([...pieces].map(([name, parts]) => [name, Buffer.concat(parts).toString()])) };
}

/** Reads a `struct sockaddr` as a little-endian host logs it. */
function socketFields(hex: string): Fields {
  const bytes = Buffer.from(hex.slice(0, 256), "hex");
  const family = bytes[1] === 0 ? bytes[0] : undefined;
  if (family === 2 && bytes.length >= 8) {
    return { "destination.ip": bytes.subarray(4, 8).join("."), "destination.port": bytes.readUInt16BE(2) };
  }
  if (family !== 10 || bytes.length < 24) return {};
  const groups = Array.from({ length: 8 }, (_, index) => bytes.readUInt16BE(8 + index * 2).toString(16));
  return { "destination.ip": groups.join(":"), "destination.port": bytes.readUInt16BE(2) };
}

function readRecord({ type = "", serial, body = "" }: Groups): Findings {
  const { name, category } = RECORD_TYPES.get(type.replace(/^AUDIT(?=\d)/, "")) ?? { name: type, category: undefined };
  const { pairs, args } = readPairs(body, name === "EXECVE");
  const take = (key: string) => {
    const value = pairs.get(key);
    pairs.delete(key);
    return value === undefined || UNSET.has(value) ? undefined : value;
  };
  const call = take("syscall");
  const address = take("addr");
  const result = take("success") ?? take("res") ?? "";
  const program = args.get("a0");
  const fields: Fields = {
    "event.action": `audit_${name.toLowerCase()}`,
    "event.category": category,
    "event.outcome": Object.hasOwn(OUTCOMES, result) ? OUTCOMES[result] : undefined,
    "auditd.type": name,
    "auditd.serial": serial,
    "auditd.syscall": take("SYSCALL") ?? SYSTEM_CALLS.get(`${pairs.get("arch")}:${call}`) ?? call,
    "process.command_line": args.size > 0 ? [...args.values()].join(" ") : undefined,
    ...(program && programFields(program)),
    ...(address && peerFields(address)),
    ...(name === "SOCKADDR" && socketFields(pairs.get("saddr") ?? "")),
  };
  const extra: Fields = {};
  for (const [key, value] of [...args, ...pairs]) {
    const field = KEY_FIELDS.get(key);
    if (UNSET.has(value)) continue;
    if (field && fields[field] === undefined) fields[field] = value;
    else if (!args.has(key)) extra[`audit.${key}`] = value;
  }
  return { fields, extra };
}

/** `pattern` has the groups `type`, `body` and perhaps `serial`. The type decides the action and the category. */
export const auditRule = (pattern: RegExp): Rule => ({
  action: "audit_*",
  category: "host",
  outcome: "unknown",
  pattern,
  read: readRecord,
});

export const audit: Family = {
  programs: ["audit", "audispd", "audisp-syslog"],
  rules: [
    auditRule(/^(?:node=[^ ]+ )?type=(?<type>[\w[\]]+) msg=audit\([\d.]+:(?<serial>\d+)\):(?<body>.*)/s),
    // journald's form.
    auditRule(/^(?<type>[A-Z][A-Z\d_]+)(?<body> .*|$)/s),
  ],
};
