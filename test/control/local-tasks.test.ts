import { expect, test } from "bun:test";
import { configFor, TestBridge } from "../support/bridge.ts";
import { useStandIn } from "../support/gulp.ts";
import { expectExactly, expectSettled, NumberedJournal } from "../support/numbered.ts";
import { eventually, waitFor } from "../support/wait.ts";

async function setUp(more = {}) {
  const gulp = useStandIn();
  const journal = new NumberedJournal();
  await journal.log(10);
  const account = await gulp.createAccount();
  const tasks = [{ id: "mine", operation: "case", params: journal.params }];
  const createOperation = async () => gulp.grant(account, await gulp.createOperation({ name: "case" }));
  return { gulp, journal, createOperation, bridge: new TestBridge(configFor(gulp, account, { tasks, ...more })) };
}

test("the config's tasks run without a control port or a registration, until they leave the config", async () => {
  const { gulp, journal, bridge, createOperation } = await setUp({ bridge_url: undefined });
  await createOperation();
  await bridge.start();
  await expectSettled(bridge, 10);
  expect(await gulp.admin.call("POST", "/list_bridges", {}, {})).toEqual([]);
  await expect(fetch(`http://127.0.0.1:${bridge.config.bridge_port}/health_check`)).rejects.toThrow();

  await bridge.kill();
  await journal.log(10);
  await bridge.start();
  await expectExactly(gulp, "case", 20);
  await expectSettled(bridge, 20);

  await bridge.stop();
  bridge.configure({ tasks: [] });
  await bridge.start();
  expect((await bridge.task()).status).toBe("stopped");
});

test("a config's task waits for its operation to be made, and loses nothing meanwhile", async () => {
  const { gulp, journal, bridge, createOperation } = await setUp();
  await bridge.start();
  await waitFor(async () => /operation case (was deleted|does not exist)/.test((await bridge.health()).status));
  await journal.log(10);
  await createOperation();
  await expectExactly(gulp, "case", 20);
  await eventually(async () => expect((await bridge.health()).status).toBe("ready"));
});

test("Gulp can neither stop nor replace a config's task", async () => {
  const { gulp, bridge, createOperation } = await setUp();
  await createOperation();
  await (await bridge.start()).registered(gulp);
  const body = { bridge_id: bridge.id, bridge_task_id: "mine", operation_id: "case" };
  for (const route of ["/stop_ingestion", "/start_ingestion"])
    expect((await bridge.post(route, body)).status).toBe(409);
});

test("a config's task with bad parameters is a bad config", async () => {
  const { bridge } = await setUp({ tasks: [{ operation: "case", params: { priority: "loud" } }] });
  const stderr = expect.stringMatching(/config\.json: "tasks\.0": task parameters: "priority"/);
  expect(await bridge.cli("run")).toMatchObject({ status: 2, stderr });
});
