import { BRIDGE } from "../../../events/notices.ts";
import { BadBody } from "../../../services/dialect.ts";
import { isObject } from "../../../system/objects.ts";
import { linesOf, parseLine, TooLarge } from "../json-shape.ts";
import { type Call, type Exchange, explain, type IntakeDialect, isStored } from "../protocols/exchange.ts";
import { generic } from "./generic.ts";

/** A host retries its one chunk as soon as the relay is back. Past this, Gulp still stores the events once. */
const RECEIPT_MS = 6 * 3_600_000;

const NOT_A_DOCUMENT =
  "not a bridge's document: it needs bridge.context, bridge.source, @timestamp, event.original, event.code and event.sequence";

function parseDocument(line: string): Record<string, unknown> | undefined {
  try {
    const value = parseLine(line);
    return isObject(value) ? value : undefined;
  } catch (error) {
    if (error instanceof BadBody || error instanceof TooLarge) return undefined;
    throw error;
  }
}

/** Documents that another bridge encoded. Each is encoded anew, since that bridge's host may be the intruder's. */
function relayExchange({ context }: Call): Exchange {
  const refused: { index: number; reason: string }[] = [];
  const exchange: Exchange & { gaps: number } = {
    gaps: 0,
    *read(body, writer) {
      let index = 0;
      for (const line of linesOf(body.toString())) {
        const document = parseDocument(line);
        // Refusing the whole request leaves a misnamed host's events in its spool, not among its dead letters.
        if (document && context !== undefined && document["bridge.context"] !== context) {
          throw new BadBody(`this key writes only under the context "${context}"; set gulp_context_id to that`);
        }
        const adopted = document && writer.encoder.adopt(document);
        if (adopted) {
          writer.lastTime = String(document["@timestamp"]);
          if (document["event.code"] === BRIDGE && document["event.action"] === "gap") exchange.gaps++;
        } else refused.push({ index, reason: NOT_A_DOCUMENT });
        yield adopted ?? { reason: NOT_A_DOCUMENT };
        index++;
      }
    },
    // With the content in it, no host can use up the id of another's chunk, by chance or on purpose.
    identify: (given, body) => given && `${given} ${Bun.SHA256.hash(body, "hex")}`,
    respond(result) {
      if (isStored(result)) return Response.json({ accepted: result.accepted, refused });
      const [status, error] = explain(result);
      return Response.json({ error }, { status });
    },
  };
  return exchange;
}

/** For bridges that have a `relay` in place of a Gulp account. It has no route that reads. */
export const bridge: IntakeDialect = {
  keys: [{ header: "authorization", scheme: "Bearer" }],
  routes: [{ path: "/relay", form: "ndjson", protocol: relayExchange }],
  idempotencyWindowMs: RECEIPT_MS,
  reply: generic.reply,
};
