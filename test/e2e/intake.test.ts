import { expect, test } from "bun:test";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { startCollector } from "../intake/collector.ts";
import { startBridge } from "../support/bridge.ts";
import { useGulp } from "../support/gulp.ts";
import { expectSettled } from "../support/numbered.ts";
import { freePort } from "../support/scratch.ts";

const post = (url, message, headers = {}) =>
  fetch(`${url}/ingest`, {
    method: "POST",
    headers: { authorization: "Bearer k", ...headers },
    body: JSON.stringify({ time: "2026-03-01T12:00:00Z", message }),
    keepalive: false,
  });

test("what was acknowledged survives a kill; a keyed repeat is stored once, an equal line each time", async () => {
  const gulp = await useGulp();
  const { bridge, operation, url } = await startCollector(gulp, { apps: { key: "k" } });
  await post(url, "equal");
  expect(await (await post(url, "keyed", { "idempotency-key": "1" })).json()).toEqual({ accepted: 1 });
  await bridge.kill();
  await bridge.start();
  expect(await (await post(url, "keyed", { "idempotency-key": "1" })).json()).toEqual({ accepted: 1, repeat: true });
  await post(url, "equal");
  await expectSettled(bridge, 3);

  await bridge.stop();
  for (const name of readdirSync(bridge.folder)) if (name.startsWith("agent.db")) rmSync(join(bridge.folder, name));
  await bridge.start();
  await post(url, "equal");
  await expectSettled(bridge, 1);
  const events = await gulp.waitForEvents(operation, 4);
  expect(events.map(({ message }) => message).sort()).toEqual(["equal", "equal", "equal", "keyed"]);
});

test("an analyst opens and closes a channel from Gulp", async () => {
  const gulp = await useGulp();
  const port = freePort();
  const url = `http://127.0.0.1:${port}`;
  const { bridge, operation } = await startBridge(gulp, {
    config: { intake: { port, channels: { apps: { key: "k" } } } },
  });
  expect((await post(url, "before")).status).toBe(503);
  const task = await gulp.startTask(bridge, operation, { source: "intake", channel: "apps", name: "web" });
  expect((await post(url, "during")).status).toBe(200);
  const second = { bridge_id: bridge.id, bridge_task_id: "second", operation_id: operation };
  const plugin_params = { custom_parameters: { source: "intake", channel: "apps" } };
  expect((await bridge.post("/start_ingestion", { ...second, plugin_params })).status).toBe(409);
  await gulp.stopTask(task);
  expect((await post(url, "after")).status).toBe(503);
  expect(await gulp.waitForEvents(operation, 1)).toMatchObject([{ message: "during", "bridge.source": "web" }]);
});
