import { enriched } from "../../../events/formats/format.ts";
import { decodeBytes, parseObject } from "../../../events/formats/index.ts";
import { BadBody, type KeyPlace, type Push } from "../../../services/dialect.ts";
import { isObject } from "../../../system/objects.ts";
import { draftOf } from "../drafts.ts";
import { checkRecord, linesOf, parseBody, parseLine } from "../json-shape.ts";
import type { Draft } from "../writer.ts";
import { type Call, type Exchange, explain, isStored } from "./exchange.ts";

/** Elasticsearch's clients know only these ways to present a key. */
export const ELASTIC_KEYS: readonly KeyPlace[] = [
  { header: "authorization", scheme: "ApiKey" },
  { header: "authorization", scheme: "Basic" },
];

/** Elastic's client libraries refuse a server without this header. */
const headers = { "x-elastic-product": "Elasticsearch" };

const HEALTH = { cluster_name: "gulp-bridge", status: "green" };
const PROBES = new Map<string, object>([
  [
    "/",
    {
      name: "gulp-bridge",
      cluster_name: "gulp-bridge",
      version: { number: "8.11.0", build_flavor: "default" },
      tagline: "You Know, for Search",
    },
  ],
  ["/_cat/health", [HEALTH]],
  ["/_cluster/health", HEALTH],
]);

/** Answers what clients ask before their first bulk request. It tells nothing of this bridge, so it needs no key. */
export function answerProbe(method: string, path: string): Response | undefined {
  const body = method === "GET" || method === "HEAD" ? PROBES.get(path) : undefined;
  return body && Response.json(body, { headers });
}

const ACTIONS = ["index", "create", "update", "delete"];
const MAX_NAME = 255;

interface Item {
  action: string;
  index: string;
  id: string | undefined;
  reason?: string;
}

const nameOf = (value: unknown) =>
  typeof value === "string" || typeof value === "number" ? String(value).slice(0, MAX_NAME) : undefined;

const indexInPath = (path: string) => nameOf(/^\/([^_/][^/]*)/.exec(path)?.[1]) ?? "";

function draft(document: Record<string, unknown>, text: string, index: string, call: Call): Draft {
  // The names in rsyslog's default template, and in those of its manual.
  const { timereported, fromhost, priority, programname, syslogtag } = document;
  const program = programname ?? (typeof syslogtag === "string" ? syslogtag.replace(/(\[\d+\])?:$/, "") : undefined);
  const named = timereported ? { timestamp: timereported, hostname: fromhost, level: priority, ...document } : document;
  checkRecord(text);
  const record = parseObject(named, call.clock, text);
  if (record.program === undefined && nameOf(program)) enriched(Object.assign(record, { program: nameOf(program) }));
  if (index) record.fields["event.dataset"] ??= index;
  return draftOf(record, call.push.now, index || call.channel);
}

const describeItem = ({ index, id, reason }: Item, fallbackId: string) => ({
  _index: index,
  _id: id ?? fallbackId,
  ...(reason
    ? { status: 400, error: { type: "illegal_argument_exception", reason } }
    : { _version: 1, result: "created", status: 201 }),
});

/** How long a reply to rsyslog takes to break off: it tries again at once. */
const BREAK_OFF_MS = 1000;

/** rsyslog does not name itself, which few other clients omit, and it spells its content type in one way. */
const isRsyslog = ({ headers }: Push) =>
  !headers.has("user-agent") &&
  headers.get("accept") === "*/*" &&
  headers.get("content-type") === "application/json; charset=utf-8";

function brokenOff(): ReadableStream {
  return new ReadableStream({
    async pull(controller) {
      controller.enqueue("{");
      await Bun.sleep(BREAK_OFF_MS);
      controller.error();
    },
  });
}

function failure([status, reason]: [number, string], push: Push): Response {
  // rsyslog discards its messages after any complete reply, whatever the status, and keeps them after a broken one.
  if (status !== 400 && status !== 413 && isRsyslog(push)) return new Response(brokenOff(), { status });
  const type = { 401: "security_exception", 429: "es_rejected_execution_exception" }[status] ?? "exception";
  const challenge: Record<string, string> = status === 401 ? { "www-authenticate": 'Basic realm="gulp-bridge"' } : {};
  return Response.json({ error: { type, reason }, status }, { status, headers: { ...headers, ...challenge } });
}

/** Elasticsearch's bulk API: a line with an action, then a line with its document. */
export function bulkExchange(call: Call): Exchange {
  const { push } = call;
  const items: Item[] = [];
  return {
    *read(body, writer) {
      const lines = linesOf(decodeBytes(body));
      const defaultIndex = indexInPath(call.path);
      for (const line of lines) {
        const head = parseLine(line);
        const [action = "", meta] = (isObject(head) && Object.entries(head)[0]) || [];
        if (!ACTIONS.includes(action) || !isObject(meta)) {
          throw new BadBody(`action ${items.length + 1} is not a line such as {"index":{}}`);
        }
        const item: Item = { action, index: nameOf(meta._index) ?? defaultIndex, id: nameOf(meta._id) };
        items.push(item);
        const text = action === "delete" ? "" : lines.next().value;
        if (text === undefined) throw new BadBody(`action ${items.length} has no document after it`);
        const adds = action === "index" || action === "create";
        const document = adds ? parseLine(text) : undefined;
        if (isObject(document)) yield writer.write(draft(document, text, item.index, call));
        else {
          item.reason = adds ? "the document is not a JSON object" : "events can only be added: use index or create";
          yield { reason: item.reason };
        }
      }
    },
    // Velociraptor names every document, and sends the same body again after a failure.
    identify: (given, body) => given ?? (items.every((item) => item.id) ? Bun.SHA256.hash(body, "hex") : undefined),
    respond(result) {
      if (!isStored(result)) return failure(explain(result), push);
      return Response.json(
        {
          took: Math.max(Date.now() - push.now, 0),
          errors: items.some((item) => item.reason),
          items: items.map((item, place) => ({ [item.action]: describeItem(item, `${push.id}-${place}`) })),
        },
        { headers },
      );
    },
  };
}

/** Elasticsearch's API for one document, which rsyslog uses unless `bulkmode` is on. */
export function documentExchange(call: Call): Exchange {
  const index = indexInPath(call.path);
  return {
    *read(body, writer) {
      const parsed = parseBody(decodeBytes(body), call.maxBytes);
      if (!isObject(parsed?.value)) throw new BadBody("the document is not a JSON object");
      yield writer.write(draft(parsed.value, parsed.textOf(parsed.value), index, call));
    },
    respond: (result) =>
      isStored(result)
        ? Response.json({ _index: index, _id: call.push.id, _version: 1, result: "created" }, { status: 201, headers })
        : failure(explain(result), call.push),
  };
}
