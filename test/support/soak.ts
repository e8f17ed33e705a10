import { expect } from "bun:test";
import { useStandIn } from "./gulp.ts";
import { expectNoOngoingRequest, expectSettled } from "./numbered.ts";
import { memoryOf, readersOf } from "./processes.ts";
import { answer, FAULTS } from "./proxy.ts";
import { shipping } from "./scene.ts";
import { seededRandom } from "./wait.ts";

const PER_SECOND = 2000;
const MB = 1e6;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Each begins a fault, and may give the way to end it. */
function faultsOf({ gulp, bridge, account, proxy, journal, operation }) {
  const setting = (target, key, value) => () => {
    const before = target[key];
    target[key] = value;
    return () => Object.assign(target, { [key]: before });
  };
  const { hang, ...quick } = FAULTS;
  const tooLarge = (request, response) => request.body.length > 1e6 && answer(413)(request, response);
  const answers = { ...quick, "413": tooLarge, "Retry-After": answer(503, "", { "retry-after": "2" }) };
  return {
    ...Object.fromEntries(Object.entries(answers).map(([name, fault]) => [name, setting(proxy, "fault", fault)])),
    async hang() {
      const mend = setting(proxy, "fault", hang)();
      return () =>
        proxy
          .down()
          .then(mend)
          .then(() => proxy.up());
    },
    "Gulp down": () => proxy.down().then(() => () => proxy.up()),
    "OpenSearch down": setting(gulp.standIn, "searchIsDown", true),
    "Gulp slow": setting(gulp.standIn, "delayMs", 1500),
    "Gulp restarts"() {
      const mend = setting(gulp.standIn, "delayMs", 60_000)();
      return () => [gulp.standIn.restart(), mend()];
    },
    eviction: () => account.logIn(),
    "grant withdrawn": () => gulp.revoke(account, operation).then(() => () => gulp.grant(account, operation)),
    "journalctl dies"() {
      const [reader] = readersOf(journal.directory).filter(({ parent }) => parent === bridge.child.pid);
      if (reader) Bun.spawnSync(["kill", "-KILL", `${reader.pid}`]);
    },
    rotation: () => journal.rotate(),
    reboot: () => journal.reboot(),
    "clock step": () => Object.assign(journal, { clockOffsetMs: journal.clockOffsetMs === 0 ? -3_600_000 : 0 }),
  };
}

/**
 * Ships 2,000 events/s into the stand-in through seeded faults. The bridge is killed only in the first quarter, so that
 * one process lives through the rest and a leak would show.
 */
export async function soak({ seconds, seed, judgeMemory }) {
  const random = seededRandom(seed);
  const scene = await shipping(useStandIn(), { config: { flush_interval_ms: 1000 } });
  const { gulp, bridge, journal, operation } = scene;
  const copies = new Uint8Array((seconds + 120) * PER_SECOND).fill(1, 0, journal.count);
  const notices = [];
  gulp.standIn.store = (document) => {
    if (document["event.code"] === "gulp-bridge") notices.push(document.message);
    else copies[Number(/"SERIAL":"(\d+)"/.exec(document["event.original"])[1])]++;
  };
  const restart = (signal) => () => bridge.kill(signal).then(() => () => bridge.start());
  const faults = Object.values(faultsOf(scene));
  const memory = [];
  const start = performance.now();
  const progress = () => (performance.now() - start) / 1000 / seconds;
  const sampler = setInterval(() => memory.push({ at: progress(), bytes: memoryOf(bridge.child.pid, "RssAnon") }), 500);
  const stopLogging = journal.keepLogging(PER_SECOND);
  const longestMs = Math.min(8000, seconds * 50);
  let count = 0;
  try {
    for (; progress() < 1; count++) {
      const kill = progress() < 0.25 && random() < 0.4;
      const begin = kill
        ? restart(random() < 0.8 ? "SIGKILL" : "SIGTERM")
        : faults[Math.floor(random() * faults.length)];
      const mend = await begin();
      await Bun.sleep(random() * longestMs);
      if (typeof mend === "function") await mend();
      await Bun.sleep(random() * longestMs * 2);
    }
  } finally {
    clearInterval(sampler);
    await stopLogging();
  }
  await expectSettled(bridge, journal.count);
  await expectNoOngoingRequest(gulp, operation);

  const logged = copies.subarray(0, journal.count);
  const [lost, duplicated] = [(n) => n === 0, (n) => n > 1].map((is) => logged.filter(is).length);
  const quarters = [1, 2, 3].map((quarter) =>
    memory.filter(({ at }) => Math.floor(at * 4) === quarter).map(({ bytes }) => bytes / MB),
  );
  const show = (pick) => quarters.map((samples) => Math.round(pick(samples))).join(", ");
  console.log(
    `${seconds} s, seed ${seed}: ${journal.count} events, ${count} faults, ${lost} lost, ${duplicated} duplicated; anonymous MB in quarters 2 to 4: median ${show(median)}, peak ${show((samples) => Math.max(...samples))}`,
  );
  expect({ lost, duplicated, notices }).toEqual({ lost: 0, duplicated: 0, notices: [] });
  if (judgeMemory) expect(median(quarters[2]) / median(quarters[0])).toBeLessThan(1.15);
}
