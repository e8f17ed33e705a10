import { expect } from "bun:test";
import { configFor, TestBridge } from "../support/bridge.ts";
import { freePort } from "../support/scratch.ts";
import { eventually } from "../support/wait.ts";

/** The compiled bridge with an intake, a new operation, and a configured task for each channel under its name. */
export async function startCollector(gulp, channels, settings = {}) {
  const operation = await gulp.createOperation();
  const account = await gulp.createAccount({ operations: [operation] });
  const port = freePort();
  const tasks = Object.keys(channels).map((id) => ({ id, operation, params: { source: "intake", channel: id } }));
  const config = configFor(gulp, account, { bridge_port: 0, intake: { port, channels, ...settings }, tasks });
  const bridge = await new TestBridge(config).start();
  await eventually(async () => expect((await bridge.health()).active_tasks_count).toBe(tasks.length));
  return { bridge, operation, port, url: `${settings.tls ? "https" : "http"}://127.0.0.1:${port}` };
}
