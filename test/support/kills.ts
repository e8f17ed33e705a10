import { expect } from "bun:test";
import { expectNoOngoingRequest } from "./numbered.ts";
import { readersOf } from "./processes.ts";
import { gapsIn, shipping } from "./scene.ts";
import { eventually, seededRandom } from "./wait.ts";

/** Kills a bridge under load at seeded moments, from its first millisecond on, and checks the promise afterwards. */
export async function survivesKills(gulp, { kills, perSecond, seed }) {
  const random = seededRandom(seed);
  const { bridge, journal, operation, expectComplete } = await shipping(gulp);
  const stopLogging = journal.keepLogging(perSecond);
  for (let kill = 0; kill < kills; kill++) {
    await bridge.kill();
    // A quarter of the kills strike during the start-up.
    if (random() < 0.25) bridge.spawn();
    else await bridge.start();
    await Bun.sleep(random() * 700);
  }
  await stopLogging();
  await bridge.kill();
  await eventually(() => expect(readersOf(journal.directory)).toEqual([]));
  await bridge.start();
  await expectComplete();
  await expectNoOngoingRequest(gulp, operation);
  expect(await gapsIn(gulp, operation)).toEqual([]);
  return journal.count;
}
