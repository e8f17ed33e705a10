import { expect, test } from "bun:test";
import { join } from "node:path";
import { $ } from "bun";
import { useRealGulp } from "../support/gulp.ts";
import { expectNoOngoingRequest } from "../support/numbered.ts";
import { shipping } from "../support/scene.ts";
import { afterTest } from "../support/scratch.ts";
import { waitFor } from "../support/wait.ts";

// These end Gulp's processes, so they use the Gulp that the project starts, whatever GULP_URL says.
const SCRIPT = join(import.meta.dir, "../real-gulp/real-gulp");
const up = () => $`${SCRIPT} up`.text();

test("delivers what Gulp had accepted when it was killed, and what came while OpenSearch was down", async () => {
  const [, url, searchUrl] = /GULP_URL=(\S+) OPENSEARCH_URL=(\S+)/.exec(await up());
  const { gulp, bridge, proxy, journal, operation, expectComplete } = await shipping(await useRealGulp(url, searchUrl));
  afterTest(up);

  let killed = false;
  proxy.fault = async (request, response, forward) => {
    if (request.route !== "/ingest_raw" || request.body.length < 500_000 || killed) return false;
    const reply = await (await forward()).text();
    await $`${SCRIPT} stop gulp`;
    killed = JSON.parse(reply).status === "pending";
    return response.end(reply);
  };
  await journal.log(3000);
  await waitFor(() => killed);
  expect((await gulp.events(operation, [])).length).toBeLessThan(journal.count);
  await up();
  await expectComplete();

  await $`${SCRIPT} stop opensearch`;
  await journal.log(100);
  await waitFor(async () => (await bridge.health()).status.includes("Gulp cannot write to OpenSearch"));
  await up();
  await expectComplete();
  await expectNoOngoingRequest(gulp, operation);
}, 600_000);
