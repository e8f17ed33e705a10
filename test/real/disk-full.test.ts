import { expect, test } from "bun:test";
import { rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { $ } from "bun";
import { useRealGulp } from "../support/gulp.ts";
import { gapsIn, shipping } from "../support/scene.ts";
import { afterTest, scratchFolder } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

test("a full disk pauses the source, and shipping continues when there is room", async () => {
  const state_dir = scratchFolder();
  await $`mount -t tmpfs -o size=32m tmpfs ${state_dir}`;
  afterTest(() => $`umount ${state_dir}`);
  const scene = await shipping(await useRealGulp(), { config: { state_dir } });
  const { gulp, bridge, journal, operation, expectComplete } = scene;

  const filler = join(state_dir, "filler");
  const { bavail, bsize } = statfsSync(state_dir);
  writeFileSync(filler, Buffer.alloc(bavail * bsize));
  await journal.log(3000);
  await waitFor(async () => /disk is full/.test((await bridge.health()).status));
  expect(await bridge.task()).toMatchObject({ status: "ongoing", counts: { read: 10 } });

  rmSync(filler);
  await expectComplete();
  expect(await gapsIn(gulp, operation)).toEqual([]);
  expect((await bridge.health()).status).toBe("ready");
});
