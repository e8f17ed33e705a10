import { waitFor } from "../support/wait.ts";
import { ENTRIES, journalOf } from "./inputs.ts";
import { median, quantile, report, watchMemory } from "./measure.ts";
import { checkDelivered, hostOn, shipToSink } from "./runs.ts";

const MANY = 10 * ENTRIES;
const SPOOL_BYTES = 128 * 2 ** 20;
const PATIENT = { timeoutMs: 600_000 };

const backfill = (directory) => [{ operation: "bench", params: { directory, since: "all", follow: false } }];

/** Reads until the spool is full while the sink is down, then ships the rest. The pause between does not count. */
async function throughFullSpool(sink, directory) {
  Object.assign(sink, { documents: 0, down: true });
  const start = performance.now();
  const bridge = await hostOn(sink, { tasks: backfill(directory), spool_max_bytes: SPOOL_BYTES }).start();
  const peak = watchMemory(bridge.child.pid);
  await waitFor(async () => (await bridge.task()).spool_bytes >= SPOOL_BYTES, PATIENT);
  const filledMs = performance.now() - start;
  sink.down = false;
  while (sink.documents === 0) await Bun.sleep(5);
  const resumed = performance.now();
  await waitFor(() => sink.documents >= MANY, PATIENT);
  const megabytes = peak();
  await bridge.stop();
  checkDelivered(sink, MANY);
  return { seconds: (filledMs + sink.lastAt - resumed) / 1000, megabytes };
}

async function healthDuringBackfill(sink, directory) {
  sink.documents = 0;
  const bridge = await hostOn(sink, { tasks: backfill(directory) }).start();
  await waitFor(async () => (await bridge.post("/health_check", undefined, sink.bridgeToken)).status === 200);
  const times = [];
  while (sink.documents < MANY) {
    const start = performance.now();
    const { status } = await bridge.post("/health_check", undefined, sink.bridgeToken);
    if (status !== 200) throw new Error(`/health_check answered ${status}`);
    times.push(performance.now() - start);
    await Bun.sleep(20);
  }
  await bridge.stop();
  return times;
}

export async function scale(sink) {
  const [small, large] = [await journalOf(ENTRIES), await journalOf(MANY)];
  const micros = async (count, run) => {
    const { seconds, megabytes } = await run;
    return { micros: (seconds * 1e6) / count, megabytes };
  };
  const usual = [];
  const sampleUsual = async () => {
    for (let round = 0; round < 2; round++)
      usual.push(await micros(ENTRIES, shipToSink(sink, { directory: small }, ENTRIES)));
  };
  const times = await healthDuringBackfill(sink, large);
  await sampleUsual();
  const tenfold = await micros(MANY, shipToSink(sink, { directory: large }, MANY));
  await sampleUsual();
  const full = await micros(MANY, throughFullSpool(sink, large));
  await sampleUsual();

  const baseline = median(usual.map((run) => run.micros));
  report("2,000,000 entries: time an event over 200,000's", tenfold.micros / baseline, "<= 1.15");
  report("2,000,000 entries: peak anonymous MB", tenfold.megabytes, "<= 150");
  report("through a full spool: time an event over 200,000's", full.micros / baseline, "<= 1.15");
  report("through a full spool, Gulp down: peak anonymous MB", full.megabytes, "<= 150");
  report(`/health_check during a backfill: p99 ms of ${times.length} calls`, quantile(times, 0.99), "<= 100");
}
