import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { useStandIn } from "../support/gulp.ts";
import { expectExactly, expectSettled, NumberedJournal, range } from "../support/numbered.ts";
import { gapsIn, shipping } from "../support/scene.ts";
import { eventually, waitFor } from "../support/wait.ts";

const DAMAGES = {
  emptied: (path) => truncateSync(path, 0),
  truncated: (path) => truncateSync(path, statSync(path).size / 2),
  "overwritten at its start": (path) => writeFileSync(path, readFileSync(path).fill(0x55, 0, 200)),
  "overwritten in the middle": (path) => writeFileSync(path, readFileSync(path).fill(0x55, 32_768, 131_072)),
};

test.each(Object.keys(DAMAGES))("an agent.db that is %s is set aside, and the task resumes with a gap", async (how) => {
  const { gulp, bridge, journal, operation } = await shipping(useStandIn());
  await bridge.stop();
  const path = join(bridge.folder, "agent.db");
  DAMAGES[how](path);
  const damaged = readFileSync(path);
  await journal.log(10);

  await (await bridge.start()).registered(gulp);
  await expectExactly(gulp, operation, 20);
  expect(await gapsIn(gulp, operation)).toMatchObject([{ "event.reason": "state_lost" }]);
  const [kept] = readdirSync(bridge.folder).filter((name) => /^agent\.db\.damaged-.*Z$/.test(name));
  expect(readFileSync(join(bridge.folder, kept)).equals(damaged)).toBe(true);
  expect(bridge.log).toContain(kept);
});

test("a deleted agent.db costs no task", async () => {
  const { gulp, bridge, journal, operation } = await shipping(useStandIn());
  await bridge.stop();
  rmSync(join(bridge.folder, "agent.db"));
  await journal.log(10);
  await bridge.start();
  await expectExactly(gulp, operation, 20);
});

test("a batch that rots on disk is counted and named, and those behind it arrive", async () => {
  const { gulp, bridge, proxy, journal, operation } = await shipping(useStandIn());
  await proxy.down();
  await journal.log(5);
  await waitFor(async () => (await bridge.task()).counts.spooled === 5);
  await bridge.stop();
  const db = new Database(join(bridge.folder, "agent.db"));
  db.run("UPDATE batches SET data = zeroblob(length(data))");
  db.close();

  await proxy.up();
  await journal.log(5);
  await bridge.start();
  await expectExactly(gulp, operation, [...range(10), ...range(5, 15)]);
  await eventually(async () => {
    expect(await gapsIn(gulp, operation)).toMatchObject([{ "event.reason": "spool_damaged", "bridge.missing": 5 }]);
    expect((await bridge.task()).counts).toMatchObject({ read: 21, confirmed: 16, dead_letters: 5, gaps: 1 });
  });
});

test("a second bridge on the same state is refused, and so is a state from a newer version", async () => {
  const { bridge, journal, expectComplete } = await shipping(useStandIn());
  const second = await bridge.cli("run");
  expect(second).toMatchObject({ status: 1, stderr: expect.stringContaining("another gulp-bridge is using") });
  await journal.log(5);
  await expectComplete();

  await bridge.stop();
  const db = new Database(join(bridge.folder, "agent.db"));
  db.run("PRAGMA user_version = 999");
  db.close();
  expect(await bridge.cli("run")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("from a newer gulp-bridge"),
  });
});

test("a full spool pauses its source, leaves another task its share, and continues later", async () => {
  const config = { spool_max_bytes: 400_000, max_batch_size: 500 };
  const { gulp, bridge, account, proxy, journal, id, expectComplete } = await shipping(useStandIn(), { config });
  const live = new NumberedJournal();
  await live.log(0);
  const other = await gulp.createOperation();
  await gulp.grant(account, other);
  const liveId = await gulp.startTask(bridge, other, live.params);

  await proxy.down();
  await journal.log(30_000);
  await waitFor(async () => (await bridge.task(id)).spool_bytes >= 200_000);
  await live.log(100);
  await waitFor(async () => (await bridge.task(liveId)).counts.spooled === 100);
  const paused = await bridge.task(id);
  expect(paused.counts.read).toBeLessThan(10_000);
  expect(paused.spool_bytes).toBeLessThan(400_000);

  await proxy.up();
  await expectComplete();
  await expectSettled(bridge, 100, liveId);
  expect((await bridge.task(id)).spool_bytes).toBe(0);
});
