import { expect, test } from "bun:test";
import { connectionsOf, messagesOf, numbered, serve } from "../services/support.ts";
import { DemandFlow, LogRack, Strix } from "../services/vendors/index.ts";
import { KEY } from "../services/vendors/server.ts";
import { startBridge } from "../support/bridge.ts";
import { useGulp } from "../support/gulp.ts";
import { freePort } from "../support/scratch.ts";
import { eventually, waitFor } from "../support/wait.ts";

const HOUR = 3_600_000;

test("pulls from the three services survive a kill exactly once, late events included", async () => {
  const gulp = await useGulp();
  const servers = { rack: serve(LogRack), flow: serve(DemandFlow), strix: serve(Strix, { rowLimit: 40 }) };
  const connections = connectionsOf(servers, { poll_interval_ms: 100 });
  const { bridge, operation } = await startBridge(gulp, { config: { connections } });
  const all = [];
  function add(word, count, ageMs) {
    const ms = Date.now() - ageMs;
    for (const [name, server] of Object.entries(servers)) {
      for (const [index, message] of numbered(count, `${name} ${word}`).entries()) {
        server.add(ms - Math.floor(index / 10), message);
        all.push(message);
      }
    }
  }
  // Gulp would hide a repeat, so the tasks' own counts are what shows that there is none.
  const expectRead = (read) =>
    eventually(async () => {
      const { tasks } = await bridge.health();
      expect(tasks.map(({ counts }) => counts)).toMatchObject(Array(3).fill({ read, confirmed: read }));
    });

  add("old", 100, HOUR);
  add("recent", 30, 1000);
  for (const connection in servers)
    await gulp.startTask(bridge, operation, { source: "pull", connection, since: "-2h" });
  await expectRead(130);
  await bridge.kill();
  add("late", 20, 60_000);
  await bridge.start();
  add("fresh", 5, 0);
  await expectRead(155);
  const asked = Object.values(servers).map((server) => server.requests.length);
  await waitFor(() => Object.values(servers).every((server, index) => server.requests.length > asked[index] + 20));
  await expectRead(155);
  expect(messagesOf(await gulp.waitForEvents(operation, all.length))).toEqual(all.sort());
});

test("Gulp shows the analyst why a pull cannot start", async () => {
  const gulp = await useGulp();
  const connections = { rack: serve(LogRack).connection({ key: "expired-key" }) };
  const { bridge, operation } = await startBridge(gulp, { config: { connections } });
  const start = gulp.startTask(bridge, operation, { source: "pull", connection: "rack" });
  await expect(start).rejects.toThrow(/LogRack answered HTTP 401/);
});

test("a vendor's client reaches Gulp through its dialect, once across a restart", async () => {
  const gulp = await useGulp();
  const intake = { port: freePort(), channels: { apps: { key: KEY, dialect: "guardian" } } };
  const { bridge, operation } = await startBridge(gulp, { config: { intake } });
  await gulp.startTask(bridge, operation, { source: "intake", channel: "apps" });
  const headers = { authorization: `Bearer ${KEY}`, "idempotency-key": crypto.randomUUID() };
  const request = { method: "POST", headers, body: '{"message":"same"}\n{"message":"same"}\n', keepalive: false };
  const push = () =>
    waitFor(async () => {
      const response = await fetch(`http://127.0.0.1:${intake.port}/api/ingest`, request);
      return response.status === 202 && response.headers;
    });
  expect((await push()).has("x-idempotent-replay")).toBe(false);
  await bridge.kill();
  await bridge.start();
  expect((await push()).has("x-idempotent-replay")).toBe(true);
  expect(messagesOf(await gulp.waitForEvents(operation, 2))).toEqual(["same", "same"]);
  expect((await bridge.task()).counts.read).toBe(2);
});
