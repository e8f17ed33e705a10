import { LEAN_FIELDS } from "../../src/destinations/gulp/mapping.ts";
import { createPayload } from "../../src/destinations/gulp/plugin-params.ts";
import { multipart } from "../../src/destinations/gulp/upload.ts";
import { pack } from "../../src/events/documents.ts";
import { configFor, TestBridge } from "../support/bridge.ts";
import { useRealGulp, useStandIn } from "../support/gulp.ts";
import { FaultProxy } from "../support/proxy.ts";
import { cleanUp } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { journalOf } from "./inputs.ts";
import { median, report } from "./measure.ts";

const COUNT = 50_000;
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);
/** Chunk size, and chunks in flight, for the unconfirmed sender. */
const SETTINGS = [
  [500, 8],
  [2500, 2],
  [2500, 4],
  [2500, 6],
  [5000, 4],
];

/** Documents in the index, asked of OpenSearch without a refresh and at no cost to Gulp. */
async function indexed(gulp, operation) {
  const stats = await (await fetch(`${gulp.search.url}/${operation}/_stats/indexing`)).json();
  return stats._all.primaries.indexing.index_total;
}

async function untilIndexed(gulp, operation, count) {
  const deadline = performance.now() + 600_000;
  while ((await indexed(gulp, operation)) < count) {
    if (performance.now() > deadline) throw new Error(`Gulp never indexed ${count} documents`);
    await Bun.sleep(100);
  }
}

/** Uploads bodies that are ready-made, with the least mapping from the start, and never asks Gulp about them. */
async function unconfirmed(gulp, documents, [size, window]) {
  const operation_id = await gulp.createOperation();
  const payload = createPayload({}, LEAN_FIELDS);
  const uploads = [];
  for (let at = 0; at < COUNT; at += size) uploads.push(multipart(payload(size), pack(documents.slice(at, at + size))));
  const start = performance.now();
  for (const [index, { type, bytes }] of uploads.entries()) {
    if (index >= window) await untilIndexed(gulp, operation_id, (index - window + 1) * size);
    const query = new URLSearchParams({ operation_id, ws_id: "bench", req_id: crypto.randomUUID() });
    const headers = { token: gulp.admin.token, "content-type": type };
    const response = await fetch(`${gulp.url}/ingest_raw?${query}`, { method: "POST", headers, body: bytes });
    if (!response.ok) throw new Error(`/ingest_raw answered ${response.status}`);
  }
  await untilIndexed(gulp, operation_id, COUNT);
  return COUNT / ((performance.now() - start) / 1000);
}

/** From the start of the process until its books show all confirmed. */
async function confirmed(gulp, directory, fault = undefined) {
  const operation = await gulp.createOperation();
  const proxy = Object.assign(await FaultProxy.start(gulp.url), { fault });
  const tasks = [{ operation, params: { directory, since: "all" } }];
  const settings = {
    bridge_url: undefined,
    flush_interval_ms: 1000,
    allow_paths: ["/"],
    gulp_context_id: "web1",
    tasks,
  };
  const bridge = new TestBridge(configFor(proxy, await gulp.createAccount({ operations: [operation] }), settings));
  const start = performance.now();
  await bridge.start();
  await waitFor(async () => (await bridge.task()).counts.confirmed === COUNT, { timeoutMs: 600_000 });
  const rate = COUNT / ((performance.now() - start) / 1000);
  const calls = proxy.seen.length / proxy.calls("/ingest_raw").length;
  await bridge.kill();
  const arrived = (await gulp.events(operation, [])).length;
  if (arrived !== COUNT) throw new Error(`Gulp has ${arrived} documents, not ${COUNT}`);
  return { rate, calls };
}

/** The documents exactly as the bridge sends them. */
async function capture(directory) {
  const documents = [];
  await confirmed(useStandIn(), directory, ({ route, query, body }) => {
    if (route !== "/ingest_raw" || query.get("last") === "true") return;
    documents.push(...JSON.parse(/^\[\{"bridge[^\r]*/m.exec(`${body}`)[0]).map((document) => JSON.stringify(document)));
  });
  return documents;
}

export async function gulpRate() {
  const [gulp, directory] = [await useRealGulp(), await journalOf(COUNT)];
  const documents = await capture(directory);
  const alone = async (run) => {
    const result = await run();
    await cleanUp();
    return result;
  };
  // Warms OpenSearch's compiler.
  await alone(() => unconfirmed(gulp, documents, SETTINGS[2]));
  let best = { rate: 0 };
  for (const setting of process.env.BENCH_SENDER ? [process.env.BENCH_SENDER.split("x").map(Number)] : SETTINGS) {
    const rate = await alone(() => unconfirmed(gulp, documents, setting));
    report(`unconfirmed, chunks of ${setting[0]}, ${setting[1]} in flight: documents/s`, rate);
    if (rate > best.rate) best = { rate, setting };
  }
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const bridge = await alone(() => confirmed(gulp, directory));
    rounds.push({ ...bridge, ceiling: await alone(() => unconfirmed(gulp, documents, best.setting)) });
  }
  report("the best unconfirmed sender again: documents/s", median(rounds.map(({ ceiling }) => ceiling)));
  report("gulp-bridge: confirmed events/s", median(rounds.map(({ rate }) => rate)));
  report(
    "confirmed events/s over the best unconfirmed",
    median(rounds.map(({ rate, ceiling }) => rate / ceiling)),
    ">= 0.9",
  );
  report("calls a batch in that backfill", median(rounds.map(({ calls }) => calls)), "<= 3.5");
}
