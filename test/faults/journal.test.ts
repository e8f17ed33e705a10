import { expect, test } from "bun:test";
import { useStandIn } from "../support/gulp.ts";
import { numberOf } from "../support/journal.ts";
import { expectExactly, range } from "../support/numbered.ts";
import { readersOf } from "../support/processes.ts";
import { gapsIn, shipping } from "../support/scene.ts";
import { eventually, waitFor } from "../support/wait.ts";

// The whole bridge under the journal's faults. test/journal has their finer variants, on the source alone.

const HARMLESS = {
  "a reboot": (journal) => journal.reboot(),
  "a rotation": (journal) => journal.rotate(),
  "a clock stepped back": (journal) => Object.assign(journal, { clockOffsetMs: -86_400_000 }),
  "a clock stepped forward": (journal) => Object.assign(journal, { clockOffsetMs: 86_400_000 }),
};

test.each(Object.keys(HARMLESS))("%s, while it runs or is stopped, costs no entry and makes no gap", async (what) => {
  const { gulp, bridge, journal, operation, expectComplete } = await shipping(useStandIn());
  for (const stopped of [true, false]) {
    if (stopped) await bridge.stop();
    await journal.log(10);
    await HARMLESS[what](journal);
    await journal.log(10);
    if (stopped) await bridge.start();
    await expectComplete();
  }
  expect(await gapsIn(gulp, operation)).toEqual([]);
});

test("a journal vacuumed past the position gives a gap, and shipping goes on", async () => {
  const { gulp, bridge, journal, operation } = await shipping(useStandIn());
  await bridge.stop();
  await journal.log(10);
  await journal.rotate();
  await journal.log(10);
  await journal.vacuum();
  await bridge.start();
  await expectExactly(gulp, operation, [...range(10), ...range(10, 20)]);
  expect(await gapsIn(gulp, operation)).toMatchObject([{ "bridge.missing": 10 }]);
});

test("all that was spooled arrives, though the journal is wiped while Gulp is down", async () => {
  const { bridge, proxy, journal, expectComplete } = await shipping(useStandIn());
  await proxy.down();
  await journal.log(500);
  await waitFor(async () => (await bridge.task()).counts.spooled === 500);
  await bridge.kill();
  await journal.wipe();
  await journal.log(10);
  await proxy.up();
  await bridge.start();
  await expectComplete();
});

test("journalctl is started again each time that it dies", async () => {
  const { gulp, journal, operation, expectComplete } = await shipping(useStandIn());
  for (let death = 0; death < 3; death++) {
    process.kill((await waitFor(() => readersOf(journal.directory)[0])).pid, "SIGKILL");
    await journal.log(100);
    await expectComplete();
  }
  expect(await gapsIn(gulp, operation)).toEqual([]);
});

test("journald's note of suppressed messages becomes a gap with their count", async () => {
  const { gulp, journal, operation } = await shipping(useStandIn());
  await journal.append([
    {
      MESSAGE: "Suppressed 4711 messages from noisy.service",
      MESSAGE_ID: "a596d6fe7bfa4994828e72309e95d61e",
      N_DROPPED: 4711,
      SYSLOG_IDENTIFIER: "systemd-journald",
      _TRANSPORT: "driver",
    },
  ]);
  await eventually(async () => expect(await gapsIn(gulp, operation)).toMatchObject([{ "bridge.missing": 4711 }]));
});

test("a 100 MB entry arrives cut and marked, and those behind it follow", async () => {
  const { gulp, journal, operation, expectComplete } = await shipping(useStandIn());
  await journal.log(1, { MESSAGE: Buffer.alloc(100_000_000, "long ") });
  await journal.log(10);
  await expectComplete();
  const cut = (await gulp.events(operation)).filter((document) => document["bridge.truncated"]);
  expect(cut.map(numberOf)).toEqual([10]);
  expect(cut[0].message).toStartWith("long long");
});
