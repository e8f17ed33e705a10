import { readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { parseArgs } from "node:util";
import { createCase, Host, startTaskAs } from "../packaging/fleet.ts";
import { binary, removeBinary } from "../support/binary.ts";
import { useRealGulp } from "../support/gulp.ts";
import { numberOf } from "../support/journal.ts";
import { NumberedJournal, range } from "../support/numbered.ts";
import { childrenOf } from "../support/processes.ts";
import { cleanUp } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";
import { report } from "./measure.ts";

/**
 * A fleet enrolls at once with one token and ships into one Gulp, which test/real-gulp/real-gulp must have started and
 * which nothing else may use: its CPU time is what this measures.
 */

const { values } = parseArgs({
  options: {
    hosts: { type: "string", default: "50" },
    seconds: { type: "string", default: "60" },
    flush: { type: "string", default: "30000,1000" },
  },
});
const [HOSTS, SECONDS] = [Number(values.hosts), Number(values.seconds)];
const FLUSH_INTERVALS_MS = values.flush.split(",").map(Number);
const PATIENCE = { timeoutMs: 900_000 };
const TICKS_PER_SECOND = 100;

const pidOf = (service) =>
  parseInt(readFileSync(`${process.env.REAL_GULP_HOME ?? "/var/tmp/real-gulp"}/data/${service}.pid`, "utf8"), 10);

function cpuSeconds(pid: number, withChildren: boolean): number {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ");
    const own =
      fields.slice(11, withChildren ? 15 : 13).reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS_PER_SECOND;
    return (withChildren ? childrenOf(pid) : []).reduce((sum, child) => sum + cpuSeconds(child.pid, true), own);
  } catch {
    return 0;
  }
}

const gulpCpu = () => ({
  "API process": cpuSeconds(pidOf("gulp"), false),
  "all services": ["gulp", "opensearch", "postgres", "redis"].reduce(
    (sum, name) => sum + cpuSeconds(pidOf(name), true),
    0,
  ),
});

/** Runs `work`, and reports Gulp's CPU time for it: in all, and as cores. */
async function measure(name: string, work: () => Promise<unknown>) {
  const [before, start] = [gulpCpu(), performance.now()];
  await work();
  const seconds = (performance.now() - start) / 1000;
  report(`${name}: seconds`, seconds);
  for (const [part, after] of Object.entries(gulpCpu())) {
    report(`  ${part}: CPU seconds`, after - before[part]);
    report(`  ${part}: cores`, (after - before[part]) / seconds);
  }
}

/** From the metrics, since asking for the status makes an idle bridge call Gulp. */
async function confirmedBy(bridge): Promise<number> {
  const text = await (await fetch(`${bridge.url}/metrics`)).text();
  return Number(/^gulp_bridge_events_confirmed_total\S* (\d+)/m.exec(text)[1]);
}

async function main() {
  const gulp = await useRealGulp();
  const theCase = await createCase(gulp);
  const { operation, analyst } = theCase;
  const fleet = range(HOSTS).map((index) => {
    const host = new Host(gulp, `web-frontend-${index}`);
    return { host, journal: new NumberedJournal(host.name), bridge: undefined };
  });
  const all = (work) => Promise.all(fleet.map(work));
  const settled = async () => {
    for (const { bridge, journal } of fleet)
      await waitFor(async () => (await confirmedBy(bridge)) >= journal.count, PATIENCE);
  };
  binary();

  await measure("no bridge", () => Bun.sleep(SECONDS * 500));
  await measure(`${HOSTS} hosts enroll at once`, () => all(({ host }) => host.enroll(theCase)));
  report("accounts", new Set(fleet.map(({ host }) => host.config.user_id)).size, `>= ${HOSTS}`);

  for (const member of fleet) {
    await member.journal.log(1);
    member.bridge = await member.host.start({ allow_paths: [tmpdir()] });
    await waitFor(async () => (await member.bridge.health()).status === "ready");
    await startTaskAs(analyst, member.host, operation, member.journal.params);
  }
  await settled();
  await Bun.sleep(10_000);
  await measure(`${HOSTS} idle tasks`, () => Bun.sleep(SECONDS * 500));

  for (const flush_interval_ms of FLUSH_INTERVALS_MS) {
    for (const { bridge } of fleet) {
      await bridge.stop();
      bridge.configure({ flush_interval_ms });
      await bridge.start();
    }
    await Bun.sleep(10_000);
    await measure(`${HOSTS} hosts log 1 event/s for ${SECONDS} s, flush ${flush_interval_ms} ms`, async () => {
      // Real hosts do not flush in step.
      await all(async ({ journal }, index) => {
        const start = performance.now() + (index / HOSTS) * flush_interval_ms;
        for (const second of range(SECONDS)) {
          await Bun.sleep(start + second * 1000 - performance.now());
          await journal.log(1);
        }
      });
      await settled();
    });
  }

  const documents = await gulp.events(operation, ["event.original", "host.hostname"]);
  const found = Map.groupBy(documents, (document) => document["host.hostname"]);
  const isWhole = ({ host, journal }) =>
    Bun.deepEquals(
      found
        .get(host.name)
        ?.map(numberOf)
        .sort((a, b) => a - b),
      range(journal.count),
    );
  const [whole, listed] = [fleet.filter(isWhole).length, Object.keys(await gulp.tree(operation)).length];
  report("events in Gulp", documents.length);
  report("hosts with each of their events exactly once", whole, `>= ${HOSTS}`);
  report("hosts in the analyst's tree", listed, `>= ${HOSTS}`);
  if (whole < HOSTS || listed < HOSTS) process.exitCode = 1;
}

await main().finally(() => cleanUp().then(removeBinary));
