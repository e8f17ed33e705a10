import { nanosFromMillis } from "../../events/event.ts";
import type { LogRecord } from "../../events/formats/index.ts";
import { BRIDGE } from "../../events/notices.ts";
import type { Draft } from "./writer.ts";

/** A record without a time gets that of its arrival, and is marked. `program` serves where the record names none. */
export function draftOf(record: LogRecord, arrivedAt: number, program: string): Draft {
  const { time, original, message, fields, extra } = record;
  if (time === undefined) fields["bridge.time_missing"] = true;
  const code = record.program || program;
  return {
    time: time ?? nanosFromMillis(arrivedAt),
    original,
    // A client must not pass for the bridge's own notices.
    code: code === BRIDGE ? `${code} (pushed)` : code,
    message,
    fields,
    extra,
  };
}
