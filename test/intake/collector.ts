import { expect } from "bun:test";
import { join } from "node:path";
import { $ } from "bun";
import { configFor, TestBridge } from "../support/bridge.ts";
import { freePort, scratchFolder } from "../support/scratch.ts";
import { eventually } from "../support/wait.ts";

/** A certificate for 127.0.0.1, as `intake.tls` takes it. */
export async function selfSigned() {
  const [cert_file, key_file] = ["cert.pem", "key.pem"].map((name) => join(scratchFolder(), name));
  await $`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=intake -addext subjectAltName=IP:127.0.0.1 -out ${cert_file} -keyout ${key_file}`.quiet();
  return { cert_file, key_file };
}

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
