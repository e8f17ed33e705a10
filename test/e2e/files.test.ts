import { expect, test } from "bun:test";
import { renameSync, rmSync, symlinkSync } from "node:fs";
import { folder, numbered, text } from "../files/support.ts";
import { configFor, startBridge, TestBridge } from "../support/bridge.ts";
import { useGulp } from "../support/gulp.ts";
import { eventually } from "../support/wait.ts";

test("a file task keeps same-named files apart, outlasts a crash, and names what it may not read", async () => {
  const gulp = await useGulp();
  const logs = folder();
  for (const name of ["a", "b"]) logs.write(`logs/${name}/app.log`, "old\n");
  const { bridge, operation } = await startBridge(gulp, { config: { allow_paths: [logs.at("logs")] } });
  const outside = logs.write("secret.log", "secret\n");
  await expect(gulp.startTask(bridge, operation, { source: "file", paths: [outside] })).rejects.toThrow("allow_paths");

  const id = await gulp.startTask(bridge, operation, { source: "file", paths: [logs.at("logs/*/*.log")] });
  for (const name of ["a", "b"]) logs.append(`logs/${name}/app.log`, "same\nsame\n");
  await gulp.waitForEvents(operation, 4);
  await bridge.kill();
  logs.append("logs/a/app.log", "same\n");
  symlinkSync(outside, logs.at("logs/a/link.log"));
  await bridge.start();

  const events = await gulp.waitForEvents(operation, 5);
  expect(events.map((event) => event.message)).toEqual(Array(5).fill("same"));
  expect(Object.values((await gulp.tree(operation))[bridge.config.gulp_context_id]).toSorted()).toEqual([2, 3]);
  await eventually(async () =>
    expect((await bridge.task(id)).last_error).toContain("link.log leads outside allow_paths"),
  );
});

test("shipping again with no state, after a rotation, adds only the new lines", async () => {
  const gulp = await useGulp();
  const logs = folder();
  const operation = await gulp.createOperation();
  const config = configFor(gulp, await gulp.createAccount({ operations: [operation] }), {
    state_dir: logs.at("state"),
  });
  const bridge = new TestBridge(config);
  const params = JSON.stringify({
    source: "file",
    paths: [logs.write("app.log", text(["banner", ...numbered(0, 20)]))],
  });
  const ship = () => bridge.cli("ship", "--operation", operation, "--params", params);
  expect(await ship()).toMatchObject({ status: 0 });

  rmSync(logs.at("state"), { recursive: true });
  renameSync(logs.at("app.log"), logs.at("app.log.1"));
  logs.gzip("app.log.1");
  logs.write("app.log", text(["banner", ...numbered(20, 30)]));
  expect(await ship()).toMatchObject({ status: 0 });
  const events = await gulp.waitForEvents(operation, 32, { fields: ["message"] });
  expect(events.map((event) => event.message).toSorted()).toEqual([...numbered(0, 30), "banner", "banner"]);
});
