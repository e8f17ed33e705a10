import type { Clock } from "../../../events/formats/time.ts";
import type { Dialect, Push, PushResult, Route } from "../../../services/dialect.ts";
import type { Writer } from "../writer.ts";

/** One request, as far as its protocol needs to know it. */
export interface Call {
  /** The channel's name. */
  channel: string;
  dialect: Dialect;
  route: IntakeRoute;
  push: Push;
  path: string;
  clock: Clock;
  maxBytes: number;
  /** The only context under which the request's key may write, if it is bound to one. */
  context: string | undefined;
}

/** Stands for a document that is in the writer's buffer already. */
export const WRITTEN = Symbol("written");

/** Reads one request's body and words its reply. */
export interface Exchange {
  /** For each record, its document or why it is refused. Throws `BadBody` or `TooLarge`. */
  read(body: Buffer, writer: Writer): Iterable<string | typeof WRITTEN | { reason: string }>;
  /** After `read`: what a repeat is known by. `given` is the key in the usual headers. */
  identify?(given: string | undefined, body: Buffer): string | undefined;
  /** After `read`: how many of the documents are gap events. */
  gaps?: number;
  respond(result: PushResult): Response;
}

/** The intake's own dialects may bring a protocol that no `form` names. */
export interface IntakeRoute extends Route {
  protocol?(call: Call): Exchange;
}

export interface IntakeDialect extends Dialect {
  routes: readonly IntakeRoute[];
}

export const charsetOf = ({ headers }: Push): string | undefined =>
  /charset="?([\w-]+)/i.exec(headers.get("content-type") ?? "")?.[1];

type Failure = Exclude<PushResult, { kind: "stored" | "repeat" }>;

export const isStored = (result: PushResult) => result.kind === "stored" || result.kind === "repeat";

/** The status and the words for a failure, in any protocol that prescribes none. */
export function explain(failure: Failure): [status: number, message: string] {
  switch (failure.kind) {
    case "missing-key":
      return [401, "no key: send a channel's key as Authorization: Bearer KEY"];
    case "wrong-key":
      return [401, "no channel has this key"];
    case "bad-body":
      return [400, failure.reason];
    case "empty":
      return [400, "the body holds no events"];
    case "invalid":
      return [400, failure.refused[0]?.reason ?? "a record is not valid"];
    case "too-large":
      return [
        413,
        `the body is too large, as sent or decoded (the limit is ${failure.maxBytes} bytes); send less at once`,
      ];
    case "too-many":
      return [413, `the body holds more than ${failure.maxRecords} events; send fewer at once`];
    case "rate-limited":
      return [429, `the spool is full, or requests come too fast; try again in ${failure.retryAfterSeconds} s`];
    case "unavailable":
      return [503, failure.reason];
  }
}
