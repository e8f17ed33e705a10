import { decodeBytes, type LogRecord, parseObject, parseTime } from "../../../events/formats/index.ts";
import type { BodyForm, Description, PushedRecord } from "../../../services/dialect.ts";
import { draftOf } from "../drafts.ts";
import { checkRecord } from "../json-shape.ts";
import { type Divided, divide } from "./divide.ts";
import { type Call, charsetOf, type Exchange, WRITTEN } from "./exchange.ts";

function forDialect({ text, value, parsed }: Divided): PushedRecord {
  return parsed && value === undefined ? { text, parsed } : { text, value };
}

function applyDescription(record: LogRecord, description: Description, { clock }: Call): void {
  const { message, time, program, fields, extra } = description;
  record.message = message ?? record.message;
  record.program = program ?? record.program;
  record.time = (time === undefined ? undefined : parseTime(time, clock)) ?? record.time;
  for (const name in fields) record.fields[name] = fields[name] ?? record.fields[name];
  record.extra ??= {};
  for (const name in extra) record.extra[name] = extra[name] ?? record.extra[name];
}

/** JSON or a line format, checked, described and answered by the channel's dialect. */
export function recordsExchange(call: Call, form: Exclude<BodyForm, "bulk" | "otlp">): Exchange {
  const { dialect, route, push, clock } = call;
  const kept: PushedRecord[] = [];
  return {
    *read(body, writer) {
      const isPlain = !(route.check || route.describe || dialect.idempotencyKey);
      const shortcut = (line: string) => isPlain && writer.writeJson(line, clock, call.channel);
      for (const part of divide(decodeBytes(body, charsetOf(push)), form, call, shortcut)) {
        if (part === WRITTEN) {
          yield part;
          continue;
        }
        checkRecord(part.text);
        const pushed = forDialect(part);
        if (kept.length === 0) kept.push(pushed);
        const reason = route.check?.(pushed, push);
        if (reason !== undefined) {
          yield { reason };
          continue;
        }
        const record = part.parsed ?? parseObject(part.value, clock, part.text);
        if (route.describe) applyDescription(record, route.describe(pushed, push), call);
        yield writer.write(draftOf(record, push.now, call.channel));
      }
    },
    identify: (given) => (dialect.idempotencyKey ? dialect.idempotencyKey(push, kept) : given),
    respond(result) {
      const { status, body, headers } = dialect.reply(result, push);
      return body === undefined ? new Response(null, { status, headers }) : Response.json(body, { status, headers });
    },
  };
}
