import { type Event, type Fields, isoFromNanos } from "./event.ts";

/** `event.code` of what the bridge itself has to say, and the name of the source that holds tasks' outcomes. */
export const BRIDGE = "gulp-bridge";

interface Notice {
  source: string;
  /** Nanoseconds. Taken from the data, not the clock, wherever a replay can give the notice again. */
  time: string;
  action: string;
  message: string;
  fields: Fields;
}

export function noticeEvent({ source, time, action, message, fields }: Notice): Event {
  const all = { "event.action": action, "event.kind": "alert", ...fields };
  return {
    source,
    time,
    code: BRIDGE,
    sequence: 0,
    message,
    original: JSON.stringify({ message, ...all }),
    fields: all,
  };
}

export interface Gap extends Pick<Notice, "source" | "time" | "message"> {
  /** A word to search by, such as `journal_vacuumed`. */
  cause: string;
  /** Nanoseconds: the range in which events may be missing, as far as it is known. */
  from?: string;
  to?: string;
  /** How many are missing, where that is known. */
  count?: number;
}

/** Puts a hole in the evidence on the timeline. */
export function gapEvent({ cause, from, to, count, ...notice }: Gap): Event {
  return noticeEvent({
    ...notice,
    action: "gap",
    fields: {
      "event.reason": cause,
      "event.start": from && isoFromNanos(from),
      "event.end": to && isoFromNanos(to),
      "bridge.missing": count,
      "log.level": "warning",
    },
  });
}
