import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startBridge } from "../support/bridge.ts";
import { useStandIn } from "../support/gulp.ts";
import { scratchFolder } from "../support/scratch.ts";
import { eventually } from "../support/wait.ts";
import { connectionsOf, messagesOf, never, numbered, serve } from "./support.ts";
import * as vendors from "./vendors/index.ts";
import { KEY, reply } from "./vendors/server.ts";

const { Bronto, Dynatrace, LogRack, Strix } = vendors;
const HOUR = 3_600_000;

/** Starts a task that reads a file of these messages, each `agesMs` old, and mirrors it to `servers`. */
async function mirrorFile(servers, messages, agesMs = []) {
  const gulp = useStandIn();
  const { bridge, operation } = await startBridge(gulp, { config: { connections: connectionsOf(servers) } });
  const path = join(scratchFolder(), "app.jsonl");
  const lineOf = (message, index) => JSON.stringify({ time: new Date(Date.now() - (agesMs[index] ?? 0)), message });
  writeFileSync(path, `${messages.map(lineOf).join("\n")}\n`);
  await gulp.startTask(bridge, operation, { source: "file", paths: path, since: "all", mirrors: Object.keys(servers) });
  expect(messagesOf(await gulp.waitForEvents(operation, messages.length))).toEqual(messages.toSorted());
  const expectMirrors = (mirrors) =>
    eventually(async () => expect((await bridge.task()).mirrors).toMatchObject(mirrors));
  return { bridge, expectMirrors };
}

test("Gulp and all eight mirrors get every event", async () => {
  const servers = Object.fromEntries(Object.entries(vendors).map(([name, Vendor]) => [name, serve(Vendor)]));
  const messages = numbered(12);
  const { expectMirrors } = await mirrorFile(servers, messages);
  for (const [name, server] of Object.entries(servers)) {
    await expectMirrors({ [name]: { confirmed: 12, spooled: 0, dead_letters: 0, skipped: 0, last_error: null } });
    expect([server.messages, server.offences]).toEqual([messages, []]);
  }
});

test("refused events are a mirror's only dead letters, and those too old for it are counted", async () => {
  const rack = serve(LogRack, { isInvalid: ({ message }) => message === "event 7" });
  const dt = serve(Dynatrace);
  const messages = numbered(30);
  const { bridge, expectMirrors } = await mirrorFile({ rack, dt }, messages, [50 * HOUR, 25 * HOUR]);
  await expectMirrors({
    rack: { confirmed: 29, dead_letters: 1, skipped: 0, spooled: 0 },
    dt: { confirmed: 28, dead_letters: 0, skipped: 2, spooled: 0 },
  });
  expect(rack.messages).toEqual(messages.toSpliced(7, 1));
  expect(dt.messages).toEqual(messages.slice(2));
  expect((await bridge.cli("dead-letters", "list")).stdout).toContain("LogRack refused it");
});

test("dead, hanging and locked mirrors do not delay Gulp, and catch up after a restart", async () => {
  const servers = {
    dead: serve(Strix, { intercept: () => reply(503) }),
    hanging: serve(Bronto, { intercept: never }),
    locked: serve(vendors.Guardian, { intercept: () => reply(403, { error: `${KEY} is revoked` }) }),
  };
  const messages = numbered(200);
  const { bridge, expectMirrors } = await mirrorFile(servers, messages);
  await expectMirrors({
    dead: { spooled: 200, last_error: expect.stringContaining("503") },
    hanging: { spooled: 200, last_error: null },
    locked: { spooled: 200, last_error: expect.stringContaining("check the connection's key") },
  });
  await bridge.kill();
  for (const server of Object.values(servers)) server.intercept = undefined;
  await bridge.start();
  await expectMirrors({ dead: { confirmed: 200 }, hanging: { confirmed: 200 }, locked: { confirmed: 200 } });
  for (const server of Object.values(servers)) expect(server.messages).toEqual(messages);
  expect(new Set(servers.locked.requests.map(({ header }) => header("idempotency-key"))).size).toBe(1);
  expect(bridge.log).not.toContain(KEY);
});
